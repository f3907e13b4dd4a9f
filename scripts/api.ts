// Compares the public types with the snapshot in api/. To accept a change: npm run api -- --write
import assert from "node:assert/strict"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { check, exec, ROOT, scratch } from "./support/checks.ts"
import { ENTRIES, MODULES } from "./support/modules.ts"
import { checkReleased, RELEASED } from "./support/released.ts"

const modules = [...new Set([...ENTRIES, ...MODULES])]

const folder = scratch()
exec("tsc", ["-p", "tsconfig.build.json", "--emitDeclarationOnly", "--removeComments", "--outDir", folder])
const types = modules.map((name) => `// ${name}\n${readFileSync(join(folder, `${name}.d.ts`), "utf8")}`).join("\n")
const snapshot = join(ROOT, "api/public-types.txt")
if (process.argv.includes("--write")) writeFileSync(snapshot, types)

await check("the public types match the snapshot", () =>
  assert(types === readFileSync(snapshot, "utf8"), "Run `npm run api -- --write`, and read `git diff api/`")
)
await check("the released types are still met", () => checkReleased(RELEASED, types))
await check("that check refuses a wider union, a lost export and a new required option", () => {
  for (const [before, after] of [
    ['"DrainLimit" |', '"DrainLimit" | "Other" |'],
    ["export declare const isOpen", "export declare const isStillOpen"],
    ["interface DrainBudget {", "interface DrainBudget { readonly other: number;"]
  ]) {
    assert.throws(() => checkReleased(RELEASED, types.replace(before, after)), before)
  }
})
await check("the public types have no `any` and nothing internal", () => {
  // The base class of each error is Effect's own type, spelled out.
  const ours = types.split("\n").filter((line) => !/^declare const \w+_base: new </.test(line))
  assert.deepEqual(
    ours.filter((line) => /\bany\b|internal\//.test(line)),
    []
  )
})
