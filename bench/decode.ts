// Decoding beside the peers: npm run bench -- decode [--quick] [--reads bytes] [pattern for the rows' names]
// All rows run in one process and in turn, because an app is one process with mixed work.
// --quick is for tuning: short turns, this thread's CPU time, one size of read, and no milo.
import { parseArgs } from "node:util"
import { allInTurn, ratio, row, saveRatios, settle, table, threadClock } from "./support/measure.ts"
import { peers } from "./support/parsers.ts"
import { prepare, ROWS } from "./support/rows.ts"

const FULL = { rounds: 7, warmUpMillis: 200, turnMillis: 100 }
const QUICK = { rounds: 5, warmUpMillis: 60, turnMillis: 30, clock: threadClock }

const OURS = ["Message", "Parser"]

const { positionals, values } = parseArgs({
  options: { quick: { type: "boolean", default: false }, reads: { type: "string" } },
  allowPositionals: true
})
const sizes = values.reads !== undefined ? [Number(values.reads)] : values.quick ? [65_536] : [65_536, 1460]
const wanted = new RegExp(positionals[0] ?? "", "i")

const cases = ROWS.filter(({ name }) => wanted.test(name)).flatMap((each) => prepare(each, sizes, values.quick))
await settle()
const medians = await allInTurn(
  cases.map(({ runs }) => runs),
  values.quick ? QUICK : FULL
)
const results = cases.map((each, index) => {
  const times = medians[index]
  const peer = times.llhttp < times["http-parser-js"] ? "llhttp" : "http-parser-js"
  return { ...each, times, peer, ratios: OURS.map((api) => ({ api, ratio: times[peer] / times[api] })) }
})
if (!values.quick) for (const { assertAllSawTheSame } of cases) await assertAllSawTheSame()

for (const size of sizes) {
  const shown = results.filter((result) => result.size === size)
  const columns = [...OURS, ...Object.keys(peers)].filter((who) => who in shown[0].times)
  const title = `Reads of ${size} bytes: median ms, and speed against the faster of llhttp and http-parser-js`
  table(title, "Work", "MiB", ...columns, ...OURS.map((api) => `${api}'s speed`))
  for (const { mib, name, ratios, times } of shown) {
    row(name, mib, ...columns.map((who) => times[who]), ...ratios.map((each) => ratio(each.ratio)))
  }

  const large = shown.filter(({ times }) => "bare" in times)
  if (large.length === 0) continue
  const beside = `Reads of ${size} bytes, beside a bare Effect Stream: median ms`
  table(beside, "Work", "The consumer", "Bytes copied", "Message", "Bare Stream", "Against bare")
  for (const { bytesCopied, name, times } of large) {
    const copied = await bytesCopied()
    const compare = (consumer: string, ours: number, bare: number) =>
      row(name, consumer, copied, ours, bare, ratio(bare / ours))
    compare("counts bytes", times.Message, times.bare)
    if ("checksummed" in times) compare("takes a CRC-32", times.checksummed, times.bareChecksummed)
  }
}

const isWholeRun = !values.quick && values.reads === undefined && positionals.length === 0
if (isWholeRun) {
  saveRatios(
    "decode",
    results.flatMap(({ name, peer, ratios, size }) =>
      ratios.map((each) => ({ work: name, reads: size, peer, ...each }))
    )
  )
}
