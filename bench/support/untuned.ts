// Times small requests in a process that has kept a batch of them, without the trick that is named, if any. Prints JSON.
import assert from "node:assert/strict"
import { registerHooks } from "node:module"
import { median } from "./measure.ts"
import { TRICKS } from "./tricks.ts"
import { pipelined, toReads } from "./workloads.ts"

const trick = TRICKS[process.argv[2]]
let isUndone = false
registerHooks({
  load(url, context, next) {
    const loaded = next(url, context)
    if (!trick?.files.test(url)) return loaded
    const source = trick.undo(String(loaded.source))
    isUndone ||= source !== String(loaded.source)
    return { ...loaded, source }
  }
})
const { Effect, Stream } = await import("effect")
const { ByteSource, Message } = await import("effect-http1")
const { viaBytes, viaParser, viaStream } = await import("./parsers.ts")
assert.equal(isUndone, trick !== undefined, "The trick is no longer where tricks.ts looks for it")

const reads = toReads(pipelined(20_000), 65_536)
await ByteSource.fromStream(Stream.fromIterable(reads)).pipe(
  Effect.flatMap((source) => Stream.runCollect(Message.requests(source))),
  Effect.scoped,
  Effect.runPromise
)

const medians: Record<string, number> = {}
for (const [name, run] of Object.entries({ "Body.bytes": viaBytes, Parser: viaParser, "Body.stream": viaStream })) {
  const times: Array<number> = []
  for (let pass = 0; pass < 5; pass++) {
    const start = process.cpuUsage()
    await run(reads, { head() {}, data() {} })
    const { system, user } = process.cpuUsage(start)
    times.push(system + user)
  }
  medians[name] = median(times)
}
console.log(JSON.stringify(medians))
