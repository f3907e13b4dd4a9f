// Compares the public types with the snapshot in api/. To accept a change: npm run api -- --write
import assert from "node:assert/strict"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import manifest from "../package.json" with { type: "json" }
import { check, exec, ROOT, scratch } from "./support/checks.ts"

const modules = [...Object.values(manifest.exports), "./dist/node/NodeHttp1Client.js"]
  .filter((path) => path.endsWith(".js"))
  .map((path) => path.slice("./dist/".length, -".js".length))

const folder = scratch()
exec("tsc", ["-p", "tsconfig.build.json", "--emitDeclarationOnly", "--removeComments", "--outDir", folder])
const types = modules.map((name) => `// ${name}\n${readFileSync(join(folder, `${name}.d.ts`), "utf8")}`).join("\n")
const snapshot = join(ROOT, "api/public-types.txt")
if (process.argv.includes("--write")) writeFileSync(snapshot, types)

await check("the public types match the snapshot", () => assert.equal(types, readFileSync(snapshot, "utf8")))
await check("the public types have no `any` and nothing internal", () => {
  // The base class of each error is Effect's own type, spelled out.
  const ours = types.split("\n").filter((line) => !/^declare const \w+_base: new </.test(line))
  assert.deepEqual(
    ours.filter((line) => /\bany\b|internal\//.test(line)),
    []
  )
})
await check("every export has JSDoc", () => {
  const sources = modules.map((name) => readFileSync(join(ROOT, `src/${name}.ts`), "utf8")).join("")
  // Of a function's overloads, the first carries the comment.
  const bare = [...sources.matchAll(/(?<!\*\/\n)^export (?:const|class|function|interface|type|\* as) (\w+)/gm)]
    .map(([, name]) => name)
    .filter((name) => !sources.includes(`*/\nexport function ${name}`))
  assert.deepEqual(bare, [])
})
