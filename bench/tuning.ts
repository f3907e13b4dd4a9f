// What each trick in src/internal/tuning buys: npm run bench -- tuning [pattern for the tricks' names]
// V8's decisions last as long as a process, so each measurement has a process of its own.
import { execFileSync } from "node:child_process"
import { fileURLToPath } from "node:url"
import { median, ratio, row, table } from "./support/measure.ts"
import { TRICKS } from "./support/tricks.ts"

const ROUNDS = 5

const script = fileURLToPath(new URL("support/untuned.ts", import.meta.url))
const measure = (...without: Array<string>): Record<string, number> =>
  JSON.parse(execFileSync(process.execPath, ["--expose-gc", script, ...without], { encoding: "utf8" }))

const names = Object.keys(TRICKS).filter((name) => new RegExp(process.argv[2] ?? "").test(name))
const rounds = Array.from({ length: ROUNDS }, () => [measure(), ...names.map((name) => measure(name))])
const works = Object.keys(rounds[0][0])

table("CPU time without the trick, against with it", "Trick", ...works)
for (const [at, name] of names.entries()) {
  row(name, ...works.map((work) => ratio(median(rounds.map((round) => round[at + 1][work] / round[0][work])))))
}
