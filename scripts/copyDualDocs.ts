// The last step of the build. On a call of a dual function, an editor shows the comment of a signature and ignores that
// of the constant. So this repeats the comment on the first signature, which stands in for any that has none.
import { globSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"

const DUAL = /^(\/\*\*\n(?: \*(?!\/).*\n)* \*\/\n)export declare const \w+: \{\n(?= +[(<])/gm

const dist = join(import.meta.dirname, "../dist")
for (const file of globSync(["*.d.ts", "node/*.d.ts"], { cwd: dist })) {
  const path = join(dist, file)
  const types = readFileSync(path, "utf8")
  const copied = types.replace(DUAL, (start, comment: string) => start + comment.replace(/^(?=.)/gm, "    "))
  if (copied !== types) writeFileSync(path, copied)
}
