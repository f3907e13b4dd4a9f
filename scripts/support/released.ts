// Has the compiler check that today's public types still meet the released ones.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { exec, ROOT } from "./checks.ts"

/** Only the library makes these, so they may gain members that a user's own value would lack. */
const ONLY_READ = ["Http1Client.Details"]

/** An argument for each type that has a parameter without a default. */
const ARGUMENTS: Record<string, string> = {
  Sensor: "<1, 2>",
  LineError: "<LineDecoder>",
  Strategy: "<1>",
  Parsed: "<Request>"
}

const modulesOf = (snapshot: string) =>
  new Map(
    snapshot
      .split(/^\/\/ /m)
      .slice(1)
      .map((part) => [part.slice(0, part.indexOf("\n")), part.slice(part.indexOf("\n"))])
  )

const typesIn = (text: string) => [...text.matchAll(/^export (?:interface|type) (\w+)/gm)].map(([, name]) => name)

/** Throws the compiler's errors. Both arguments are in the form of api/public-types.txt. */
export const checkReleased = (released: string, current: string) => {
  const folder = join(ROOT, ".cache/released")
  rmSync(folder, { recursive: true, force: true })
  const old = modulesOf(released)
  for (const [side, modules] of Object.entries({ old, now: modulesOf(current) })) {
    for (const [name, text] of modules) {
      const types = typesIn(old.get(name) ?? "").map((type) => `${type}: ${type}${ARGUMENTS[type] ?? ""}`)
      // Each copy of a unique symbol would differ from the other.
      const branded = text.replace("TypeId: unique symbol", `TypeId: "~${name}"`)
      const path = join(folder, side, `${name}.d.ts`)
      mkdirSync(dirname(path), { recursive: true })
      writeFileSync(path, `${branded}\n${name.endsWith("index") ? "" : `export interface All { ${types.join("; ")} }`}`)
    }
  }
  const lines = [...old].flatMap(([name, text], i) => [
    `import * as old${i} from "./old/${name}.js"; import * as now${i} from "./now/${name}.js"`,
    `now${i} satisfies typeof old${i}`,
    ...typesIn(text).flatMap((type) => {
      const [was, is] = [`old${i}.All["${type}"]`, `now${i}.All["${type}"]`]
      // A user may read a value of the type, match on it exhaustively, and build one.
      return [
        `some<${is}>() satisfies ${was}`,
        ONLY_READ.includes(`${name}.${type}`) ? "" : `some<${was}>() satisfies ${is}`
      ]
    })
  ])
  writeFileSync(join(folder, "check.ts"), `declare const some: <A>() => A\n${lines.join("\n")}\n`)
  const compilerOptions = { paths: {}, noUnusedLocals: false }
  const config = { extends: "../../tsconfig.json", compilerOptions, include: ["check.ts"] }
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config))
  exec("tsc", ["-p", folder])
}

export const RELEASED = readFileSync(join(ROOT, "api/released.txt"), "utf8")
