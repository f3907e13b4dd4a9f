// The command's start-up time, beside Node's own and that of loading Effect.
import { execFileSync } from "node:child_process"
import { inTurn, ratio, row, table } from "./support/measure.ts"

const node =
  (...args: Array<string>) =>
  () =>
    execFileSync(process.execPath, args)

const { bare, command, effect } = await inTurn({
  command: node("dist/cli/bin.js", "decode", "examples/captures/nginx.http"),
  effect: node("--input-type=module", "-e", 'import "effect"'),
  bare: node("-e", "0")
})
table("Start-up: median ms", "effect-http1 decode", 'import "effect"', "Bare Node", "Over bare Node")
row(command, effect, bare, ratio(command / bare))
