// Exhaustive error matching. Leave a tag out and this stops compiling: node examples/errors.ts
import { Console, Effect, Match, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"

const read = Effect.fnUntraced(function* (wire: string) {
  const source = yield* ByteSource.fromBytes(new TextEncoder().encode(wire))
  const bodies = Message.requests(source).pipe(Stream.mapEffect((request) => Body.text(request.body)))
  return `200 ${yield* Stream.mkString(bodies)}`
})

const explain = Match.type<Effect.Error<ReturnType<typeof read>>>().pipe(
  Match.tagsExhaustive({
    MalformedHead: ({ offset, reason }) => `400 ${reason} at byte ${offset}`,
    MalformedChunk: ({ offset, reason }) => `400 ${reason} at byte ${offset}`,
    MalformedTrailer: ({ offset, reason }) => `400 ${reason} at byte ${offset}`,
    UnsupportedTransferEncoding: ({ value }) =>
      // RFC 9112 section 6.3: unless chunked comes last, nothing says where the request ends.
      /(?:^|,)[ \t]*chunked$/i.test(value) ? `501 cannot decode ${value}` : "400 bad Transfer-Encoding",
    InvalidTransferEncoding: () => "400 bad Transfer-Encoding",
    MisplacedChunked: () => "400 bad Transfer-Encoding",
    ChunkedNotAllowed: () => "400 bad Transfer-Encoding",
    InvalidContentLength: () => "400 bad Content-Length",
    MultipleContentLengths: () => "400 bad Content-Length",
    AmbiguousFraming: () => "400 possible request smuggling",
    LimitExceeded: ({ limit, max }) => `413 ${limit} is over ${max}`,
    UnexpectedEnd: ({ part }) => `400 cut short in the ${part}`,
    BodyClosed: ({ reason }) => `500 read too late: ${reason}`,
    SourceAborted: ({ reason }) => `500 lost the connection: ${reason}`
  })
)

for (const rest of [
  "Content-Length: 2\r\n\r\nhi",
  "Content-Length: 9\r\n\r\nhi",
  "Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n"
]) {
  await read(`POST / HTTP/1.1\r\n${rest}`).pipe(
    Effect.catch((error) => Effect.succeed(explain(error))),
    Effect.flatMap(Console.log),
    Effect.runPromise
  )
}
