// The manual explains a body by these two tables, so it must show them as they are.
import { expect, it } from "@effect/vitest"
import { readFileSync } from "node:fs"
import { ACCESS } from "../../src/internal/streams/access.ts"
import { FATES } from "../../src/internal/streams/fate.ts"

const manual = readFileSync("docs/architecture.md", "utf8")

it.each<[string, Record<string, Record<string, string | undefined>>]>([
  ["Fate", FATES],
  ["Access", ACCESS]
])("the manual shows the table of %s", (name, table) => {
  const lines = manual
    .slice(manual.indexOf(`| ${name} |`))
    .split("\n\n")[0]
    .split("\n")
  const [[, ...events], , ...rows] = lines.map((line) => line.replace(/[` ]/g, "").split("|").slice(1, -1))
  const shown = rows.map(([state, ...next]) => [
    state,
    Object.fromEntries(events.map((event, at) => [event, next[at]]).filter(([, to]) => to !== ""))
  ])
  expect(Object.fromEntries(shown)).toEqual(table)
})
