// Decoding beside the peers: npm run bench -- decode [part of a row's name]
import assert from "node:assert/strict"
import { createHash } from "node:crypto"
import { crc32 } from "node:zlib"
import { inTurn, ratio, row, table } from "./support/measure.ts"
import { bareStream, type Parser, peers, viaBytes, viaStream } from "./support/parsers.ts"
import { chunked, pipelined, sized, toReads } from "./support/workloads.ts"

const ROWS = [
  { name: "Chunked, 16 B", wire: () => chunked(8, 65_536, 16), ours: viaStream, target: 3 },
  { name: "Chunked, 256 B", wire: () => chunked(8, 16_384, 256), ours: viaStream, target: 3 },
  { name: "Chunked, 4 KiB", wire: () => chunked(8, 2048, 4096), ours: viaStream, target: 2 },
  { name: "Chunked, 64 KiB", wire: () => chunked(8, 512, 65_536), ours: viaStream, isLarge: true },
  { name: "Length, 32 MiB", wire: () => sized(8, 512), ours: viaStream, isLarge: true },
  { name: "Pipelined, Body.bytes", wire: () => pipelined(50_000), ours: viaBytes, target: 1 },
  { name: "Pipelined, Body.stream", wire: () => pipelined(50_000), ours: viaStream }
].filter(({ name }) => name.includes(process.argv[2] ?? ""))

const digest = async (parser: Parser, reads: Array<Buffer>) => {
  const hash = createHash("sha256")
  await parser(reads, {
    head: (target, fields) => hash.update(JSON.stringify([target, fields.flat()])),
    data: (bytes) => hash.update(bytes)
  })
  return hash.digest("hex")
}

const copiedBytes = async (parser: Parser, reads: Array<Buffer>) => {
  let copied = 0
  await parser(reads, {
    head: () => {},
    data: (bytes) => (copied += bytes.buffer === reads[0].buffer ? 0 : bytes.length)
  })
  return copied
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

for (const size of [65_536, 1460]) {
  const large: Array<Array<string | number>> = []
  table(
    `Reads of ${size} bytes: median ms`,
    "Work",
    "MiB",
    "effect-http1",
    ...Object.keys(peers),
    "Against the fastest"
  )
  for (const { isLarge, name, ours, target, wire } of ROWS) {
    const bytes = wire()
    const reads = toReads(bytes, size)
    const expected = await digest(ours, reads)
    for (const [peer, parser] of Object.entries(peers)) assert.equal(await digest(parser, reads), expected, peer)

    const timed = (parser: Parser) => () => parser(reads, counter())
    const { ours: time, ...others } = await inTurn({
      ours: timed(ours),
      ...Object.fromEntries(Object.entries(peers).map(([peer, parser]) => [peer, timed(parser)]))
    })
    const times = Object.values<number>(others)
    row(
      name,
      bytes.length / 2 ** 20,
      time,
      ...times,
      ratio(Math.min(...times) / time, size === 65_536 ? target : undefined)
    )

    if (!isLarge) continue
    const copied = await copiedBytes(ours, reads)
    for (const [consumer, make] of Object.entries({ "counts bytes": counter, "takes a CRC-32": checksummer })) {
      const pair = await inTurn({ ours: () => ours(reads, make()), bare: () => bareStream(reads, make()) })
      const goal = size === 65_536 && make === counter ? 0.9 : undefined
      large.push([name, consumer, copied, pair.ours, pair.bare, ratio(pair.bare / pair.ours, goal)])
    }
  }
  if (large.length === 0) continue
  const title = `Reads of ${size} bytes, beside a bare Effect Stream: median ms`
  table(title, "Work", "The consumer", "Bytes copied", "effect-http1", "Bare Stream", "Against bare")
  for (const cells of large) row(...cells)
}
