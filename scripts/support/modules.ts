// The public modules, as paths under src/ without their extension. The `exports` of package.json decide which they are.
import { readFileSync } from "node:fs"
import { join, posix } from "node:path"
import manifest from "../../package.json" with { type: "json" }
import { ROOT } from "./checks.ts"

export const ENTRIES = Object.values(manifest.exports).flatMap((path) => /^\.\/dist\/(.*)\.js$/.exec(path)?.[1] ?? [])

/** The entry points that only gather other modules. */
export const INDEXES = ENTRIES.filter((name) => posix.basename(name) === "index")

const gatheredBy = (index: string) =>
  [...readFileSync(join(ROOT, `src/${index}.ts`), "utf8").matchAll(/^export \*.* from "(.*)\.ts"/gm)].map(([, path]) =>
    posix.join(posix.dirname(index), path)
  )

export const MODULES = [...new Set(ENTRIES.flatMap((name) => (INDEXES.includes(name) ? gatheredBy(name) : [name])))]
