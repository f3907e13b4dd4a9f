// Compiles and runs the TypeScript examples in the README, the docs and the JSDoc. An example's `// prints:` comments
// must be its output.
import assert from "node:assert/strict"
import { existsSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { check, exec, ROOT } from "./support/checks.ts"

const folder = join(ROOT, ".cache/examples")
rmSync(folder, { recursive: true, force: true })
mkdirSync(folder, { recursive: true })

const pages = globSync(["README.md", "docs/*.md", "src/*.ts", "src/node/*.ts"], { cwd: ROOT }).map((path) => ({
  path,
  text: readFileSync(join(ROOT, path), "utf8").replace(/^ \* ?/gm, "")
}))
const examples = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => ({
    code,
    file: `${path.replace(/\W/g, "-")}-${index + 1}.ts`
  }))
)
for (const { code, file } of examples) writeFileSync(join(folder, file), code)
const compilerOptions = { paths: {}, noUnusedLocals: false }
writeFileSync(
  join(folder, "tsconfig.json"),
  JSON.stringify({ extends: "../../tsconfig.json", compilerOptions, include: ["."] })
)

await check(`${examples.length} examples compile`, () => exec("tsc", ["-p", folder]))
for (const { code, file } of examples) {
  await check(`${file} runs`, () => {
    const expected = [...code.matchAll(/\/\/ prints: (.*)/g)].map(([, line]) => `${line}\n`).join("")
    assert.equal(exec(process.execPath, [join(folder, file)], { timeout: 30_000, env: { NO_COLOR: "1" } }), expected)
  })
}

await check("links between pages lead somewhere", () => {
  const targets = pages
    .filter(({ path }) => path.endsWith(".md"))
    .flatMap(({ path, text }) =>
      [...text.matchAll(/\]\(([^):#]+)[)#]/g)].map(([, link]) => join(ROOT, dirname(path), link))
    )
  assert.deepEqual(
    targets.filter((target) => !existsSync(target)),
    []
  )
})
await check("every error has its row in docs/errors.md", async () => {
  const page = readFileSync(join(ROOT, "docs/errors.md"), "utf8")
  assert.deepEqual(
    Object.keys(await import("effect-http1/Errors")).filter(
      (tag) => /^[A-Z]/.test(tag) && !page.includes(`| \`${tag}\` |`)
    ),
    []
  )
})
