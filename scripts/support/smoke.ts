// What every runtime and every install must be able to do with the root entry.
import { Effect, Result, Stream } from "effect"
import { Body, ByteSource, Message, Parser } from "effect-http1"

const latin1 = (text: string) => Uint8Array.from(text, (char) => char.charCodeAt(0))
const HEAD = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n"
const GZIPPED = atob("H4sIAAAAAAAAA6vKLChITQEAV2jC4gYAAAA=")

const CUT_BROTLI = atob("CwWAaGVsbG8gaGVs")

const reads = [
  `${HEAD}X-Name: \x80\r\n\r\n3\r\nhel`,
  "\r\n2\r\nlo\r\n0\r\n\r\n",
  `${HEAD}\r\n1\r\na\r\n`,
  "1\r\nb\r\n0\r\n\r\n",
  `${HEAD}Content-Encoding: gzip\r\n\r\n${GZIPPED.length.toString(16)}\r\n${GZIPPED}\r\n0\r\n\r\n`,
  `HTTP/1.1 200 OK\r\nContent-Encoding: br\r\n\r\n${CUT_BROTLI}`
]

const parser = Parser.responses()
for (const read of reads.slice(0, 2)) Parser.fill(parser, latin1(read))
const events = Array.from({ length: 4 }, () => Result.getOrThrow(Parser.next(parser))._tag).join()
if (events !== "Head,Data,End,NeedMore") throw new Error(`Parser gave ${events}`)

const program = Effect.gen(function* () {
  const source = yield* ByteSource.fromStream(Stream.fromIterable(reads.map(latin1), { chunkSize: 1 }))
  const results = Stream.mapEffect(Message.responses(source), (response, index) =>
    Effect.gen(function* () {
      if (index === 3) return (yield* Effect.isFailure(Body.text(Message.content(response)))) ? "refused" : "truncated"
      const content = index === 1 ? Stream.take(Body.stream(response.body), 1) : Message.content(response)
      const name = index === 0 ? ` ${response.head.fields[1][1].charCodeAt(0)}` : ""
      return `${yield* Body.text(content)}${name} ${(yield* Body.outcome(response.body))._tag}`
    })
  )
  return (yield* Stream.runCollect(results)).join(", ")
})

console.log(await Effect.runPromise(Effect.scoped(program)))
