// The rows of the decoding benchmark, and the contenders in each.
import assert from "node:assert/strict"
import { createHash } from "node:crypto"
import { crc32 } from "node:zlib"
import { bareStream, type Contender, peers, viaBytes, viaParser, viaStream } from "./parsers.ts"
import { chunked, pipelined, sized, toReads } from "./workloads.ts"

interface Row {
  readonly name: string
  readonly wire: () => Buffer
  /** A small input that is fed many times stays in the CPU's cache, as a read fresh from a socket is. */
  readonly repeats?: number
  readonly viaMessage?: Contender
  /** There is next to nothing to parse, so a bare Stream is timed too. */
  readonly isLarge?: boolean
}

export const ROWS: Array<Row> = [
  { name: "Chunked, 16 B", wire: () => chunked(8, 65_536, 16) },
  { name: "Chunked, 256 B", wire: () => chunked(8, 16_384, 256) },
  { name: "Chunked, 256 B, in cache", wire: () => chunked(1, 4096, 256), repeats: 32 },
  { name: "Chunked, 4 KiB", wire: () => chunked(8, 2048, 4096) },
  { name: "Chunked, 4 KiB, in cache", wire: () => chunked(1, 512, 4096), repeats: 32 },
  { name: "Chunked, 64 KiB", wire: () => chunked(8, 512, 65_536), isLarge: true },
  { name: "Length, 32 MiB", wire: () => sized(8, 512), isLarge: true },
  { name: "Pipelined, Body.bytes", wire: () => pipelined(50_000), viaMessage: viaBytes },
  { name: "Pipelined, Body.stream", wire: () => pipelined(50_000) }
]

const digest = async (contender: Contender, reads: Array<Buffer>) => {
  const hash = createHash("sha256")
  await contender(reads, {
    head: (target, fields) => hash.update(JSON.stringify([target, fields.flat()])),
    data: (bytes) => hash.update(bytes)
  })
  return hash.digest("hex")
}

class Counter {
  total = 0
  head(target: string) {
    this.total += target.length
  }
  data(bytes: Uint8Array) {
    this.total += bytes.length
  }
}

class Checksummer {
  total = 0
  head() {}
  data(bytes: Uint8Array) {
    this.total = crc32(bytes, this.total)
  }
}

/** A row at each size of read. `isQuick` leaves out milo and the checksums. */
export const prepare = (row: Row, sizes: ReadonlyArray<number>, isQuick: boolean) => {
  const { isLarge = false, name, repeats = 1, viaMessage = viaStream } = row
  const bytes = row.wire()
  const parsers = Object.entries({ Message: viaMessage, Parser: viaParser, ...peers }).filter(
    ([who]) => !isQuick || who !== "milo"
  )
  return sizes.map((size) => {
    const reads: Array<Buffer> = Array(repeats).fill(toReads(bytes, size)).flat()
    const runs = Object.fromEntries(parsers.map(([who, parser]) => [who, () => parser(reads, new Counter())]))
    if (isLarge) runs.bare = () => bareStream(reads, new Counter())
    if (isLarge && !isQuick) {
      runs.checksummed = () => viaMessage(reads, new Checksummer())
      runs.bareChecksummed = () => bareStream(reads, new Checksummer())
    }
    return {
      name,
      size,
      mib: (bytes.length * repeats) / 2 ** 20,
      runs,
      assertAllSawTheSame: async () => {
        const expected = await digest(parsers[0][1], reads)
        for (const [who, parser] of parsers.slice(1)) assert.equal(await digest(parser, reads), expected, who)
      },
      bytesCopied: async () => {
        let copied = 0
        const data = (piece: Uint8Array) => (copied += piece.buffer === bytes.buffer ? 0 : piece.length)
        await viaMessage(reads, { head: () => {}, data })
        return copied
      }
    }
  })
}
