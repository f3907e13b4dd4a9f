// Decoding beside the peers: npm run bench -- decode [part of a row's name]
// Each row has a process of its own, in which the parsers take turns.
import { execFileSync } from "node:child_process"
import { ratio, row, table } from "./support/measure.ts"
import { peers } from "./support/parsers.ts"
import { measure, ROWS } from "./support/rows.ts"

const [filter = "", index, readSize] = process.argv.slice(2)

const report = (size: number) => {
  const goal = (target: number | undefined) => (size === 65_536 ? target : undefined)
  const large: Array<Array<string | number>> = []
  table(
    `Reads of ${size} bytes: median ms`,
    "Work",
    "MiB",
    "effect-http1",
    ...Object.keys(peers),
    "Against the fastest"
  )
  for (const [at, { name, target }] of ROWS.entries()) {
    if (!name.includes(filter)) continue
    const output = execFileSync(process.execPath, [
      ...process.execArgv,
      import.meta.filename,
      "",
      String(at),
      String(size)
    ])
    const { bare, copied, mib, times }: Awaited<ReturnType<typeof measure>> = JSON.parse(output.toString())
    const { ours, ...others } = times
    row(name, mib, ours, ...Object.values(others), ratio(Math.min(...Object.values(others)) / ours, goal(target)))
    for (const [consumer, pair] of Object.entries(bare)) {
      large.push([name, consumer, copied, pair.ours, pair.bare, ratio(pair.bare / pair.ours, goal(0.9))])
    }
  }
  if (large.length === 0) return
  const title = `Reads of ${size} bytes, beside a bare Effect Stream: median ms`
  table(title, "Work", "The consumer", "Bytes copied", "effect-http1", "Bare Stream", "Against bare")
  for (const cells of large) row(...cells)
}

if (index === undefined) [65_536, 1460].forEach(report)
else console.log(JSON.stringify(await measure(ROWS[Number(index)], Number(readSize))))
