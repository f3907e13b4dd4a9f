// Times decoding without the trick that is named, if any, and prints JSON. Chunks are timed after a major collection, and
// small requests after a batch of them has been kept.
import assert from "node:assert/strict"
import { registerHooks } from "node:module"
import { median } from "./measure.ts"
import { TRICKS } from "./tricks.ts"
import { chunked, pipelined, toReads } from "./workloads.ts"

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
const { Effect, Result, Stream } = await import("effect")
const { ByteSource, Message, Parser } = await import("effect-http1")
const { viaBytes, viaParser, viaStream } = await import("./parsers.ts")
assert.equal(isUndone, trick !== undefined, "The trick is no longer where tricks.ts looks for it")

const cpuTime = async (run: typeof viaBytes, reads: ReadonlyArray<Buffer>, before?: () => void) => {
  const times: Array<number> = []
  for (let pass = 0; pass < 5; pass++) {
    before?.()
    const start = process.cpuUsage()
    await run(reads, { head() {}, data() {} })
    const { system, user } = process.cpuUsage(start)
    times.push(system + user)
  }
  return median(times)
}

const small = toReads(pipelined(20_000), 65_536)
const keepBatch = ByteSource.fromStream(Stream.fromIterable(small)).pipe(
  Effect.flatMap((source) => Stream.runCollect(Message.requests(source)))
)
await Effect.runPromise(Effect.scoped(keepBatch))

/** One parser reads every pass, as on a connection, so a collection between two bodies finds it alive. */
const parser = Parser.requests()
const viaOneParser: typeof viaParser = (reads) => {
  for (const read of reads) {
    Parser.fill(parser, read)
    while (Result.getOrThrow(Parser.next(parser))._tag !== "NeedMore");
  }
}

console.log(
  JSON.stringify({
    "Small, Body.bytes": await cpuTime(viaBytes, small),
    "Small, Parser": await cpuTime(viaParser, small),
    "Small, Body.stream": await cpuTime(viaStream, small),
    "Chunked, 256 B": await cpuTime(viaOneParser, toReads(chunked(1, 65_536, 256), 65_536), gc)
  })
)
