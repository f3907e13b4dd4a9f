import { Effect, Stream } from "effect"
import { Body, ByteSource, Message, type Policy } from "effect-http1"
import { bytes, CHUNKED, endless, POST } from "./wire.ts"

export const ENDLESS = [
  { name: "blank lines", start: "", unit: "\r\n", limit: "head" },
  { name: "target", start: "GET /", unit: "a", limit: "head" },
  { name: "value", start: `${POST}A: `, unit: "a", limit: "head" },
  { name: "fields", start: POST, unit: "A: b\r\n", limit: "fields" },
  { name: "zeros", start: POST + CHUNKED, unit: "0", limit: "chunkLine" },
  { name: "one extension", start: `${POST}${CHUNKED}1;`, unit: "a", limit: "chunkLine" },
  { name: "extensions", start: POST + CHUNKED, unit: `1;${"a".repeat(100)}\r\nx\r\n`, limit: "chunkOverhead" },
  { name: "padded sizes", start: POST + CHUNKED, unit: `${"0".repeat(100)}1\r\nx\r\n`, limit: "chunkOverhead" },
  { name: "one trailer", start: `${POST}${CHUNKED}0\r\nA: `, unit: "a", limit: "trailers" },
  { name: "trailers", start: `${POST}${CHUNKED}0\r\n`, unit: "A: b\r\n", limit: "fields" },
  { name: "4 KiB chunks", start: POST + CHUNKED, unit: `1000\r\n${"x".repeat(4096)}\r\n`, limit: "collectedBody" },
  { name: "16 B chunks", start: POST + CHUNKED, unit: `10\r\n${"x".repeat(16)}\r\n`, limit: "collectedBody" },
  { name: "1 B chunks", start: POST + CHUNKED, unit: "1\r\nx\r\n", limit: "collectedBody" }
] as const

export const refuseEndless = ({ start, unit }: (typeof ENDLESS)[number], policy: Policy.Policy) =>
  Effect.gen(function* () {
    const source = yield* ByteSource.fromStream(Stream.concat(Stream.succeed(bytes(start)), endless(unit)))
    const error = yield* Effect.flip(
      Stream.runForEach(Message.requests(source, { policy }), ({ body }) => Body.bytes(body))
    )
    return { error, received: (yield* ByteSource.metrics(source)).bytesReceived }
  }).pipe(Effect.scoped, Effect.runPromise)
