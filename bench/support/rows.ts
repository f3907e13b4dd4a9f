// The rows of the decoding benchmark, and how one is measured.
import assert from "node:assert/strict"
import { createHash } from "node:crypto"
import { crc32 } from "node:zlib"
import { inTurn, settle } from "./measure.ts"
import { bareStream, type Parser, peers, viaBytes, viaStream } from "./parsers.ts"
import { chunked, pipelined, sized, toReads } from "./workloads.ts"

interface Row {
  readonly name: string
  readonly wire: () => Buffer
  /** A small input that is fed many times stays in the CPU's cache, as a read fresh from a socket is. */
  readonly repeats?: number
  readonly ours?: Parser
  readonly target?: number
  readonly isLarge?: boolean
}

export const ROWS: Array<Row> = [
  { name: "Chunked, 16 B", wire: () => chunked(8, 65_536, 16), target: 3 },
  { name: "Chunked, 256 B", wire: () => chunked(8, 16_384, 256), target: 3 },
  { name: "Chunked, 256 B, in cache", wire: () => chunked(1, 4096, 256), repeats: 32, target: 3 },
  { name: "Chunked, 4 KiB", wire: () => chunked(8, 2048, 4096), target: 2 },
  { name: "Chunked, 4 KiB, in cache", wire: () => chunked(1, 512, 4096), repeats: 32, target: 2 },
  { name: "Chunked, 64 KiB", wire: () => chunked(8, 512, 65_536), isLarge: true },
  { name: "Length, 32 MiB", wire: () => sized(8, 512), isLarge: true },
  { name: "Pipelined, Body.bytes", wire: () => pipelined(50_000), ours: viaBytes, target: 1 },
  { name: "Pipelined, Body.stream", wire: () => pipelined(50_000) }
]

const digest = async (parser: Parser, reads: Array<Buffer>) => {
  const hash = createHash("sha256")
  await parser(reads, {
    head: (target, fields) => hash.update(JSON.stringify([target, fields.flat()])),
    data: (bytes) => hash.update(bytes)
  })
  return hash.digest("hex")
}

const counter = () => ({
  total: 0,
  head(target: string) {
    this.total += target.length
  },
  data(bytes: Uint8Array) {
    this.total += bytes.length
  }
})

const checksummer = () => ({
  total: 0,
  head() {},
  data(bytes: Uint8Array) {
    this.total = crc32(bytes, this.total)
  }
})

export const measure = async ({ isLarge, ours = viaStream, repeats = 1, wire }: Row, size: number) => {
  const bytes = wire()
  const reads: Array<Buffer> = Array(repeats).fill(toReads(bytes, size)).flat()
  await settle()
  const all = Object.entries({ ours, ...peers })
  const times = await inTurn(Object.fromEntries(all.map(([name, parser]) => [name, () => parser(reads, counter())])))
  const beside = (make: typeof counter) =>
    inTurn({ ours: () => ours(reads, make()), bare: () => bareStream(reads, make()) })
  const bare = isLarge ? { "counts bytes": await beside(counter), "takes a CRC-32": await beside(checksummer) } : {}

  const expected = await digest(ours, reads)
  for (const [name, parser] of Object.entries(peers)) assert.equal(await digest(parser, reads), expected, name)
  let copied = 0
  await ours(reads, { head: () => {}, data: (piece) => (copied += piece.buffer === bytes.buffer ? 0 : piece.length) })
  return { mib: (bytes.length * repeats) / 2 ** 20, times, bare, copied }
}
