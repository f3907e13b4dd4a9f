// What `Message.exchanges` does with a body that is too long to keep, when a combinator pulls early.
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"
import { TestClock } from "effect/testing"
import { bytes, OK, POST, sized } from "../support/wire.ts"

const CHUNKED = "Transfer-Encoding: chunked\r\n\r\n"

const open = Effect.fnUntraced(function* (sent: string, received: string) {
  const requests = yield* ByteSource.fromBytes(bytes(sent))
  const responses = yield* ByteSource.fromStream(Stream.concat(Stream.make(bytes(received)), Stream.never))
  const pull = yield* Stream.toPull(Message.exchanges(requests, responses, { drain: { maxBytes: 20 } }))
  const [{ request, response }] = yield* pull
  return { pull, request, response: Option.getOrThrow(response) }
})

const turns = Effect.replicateEffect(Effect.yieldNow, 100, { discard: true })

it.effect.each([
  ["Body.stream", 4999, "kept"],
  ["Body.stream", 5001, "Drained"],
  ["Message.content", 4999, "kept"],
  ["Message.content", 5001, "Drained"]
] as const)("%s has five seconds from its last piece: after %i ms the next body is %s", ([name, millis, expected]) =>
  Effect.gen(function* () {
    const long = "x".repeat(30)
    const { pull, request, response } = yield* open(`${POST + CHUNKED}1\r\na\r\n1\r\nb\r\n0\r\n\r\n`, OK + sized(long))
    yield* Effect.forkChild(pull, { startImmediately: true })
    const pauses = [3000, millis]
    const pieces = name === "Body.stream" ? Body.stream(request.body) : Message.content(request)
    const consumer = yield* Stream.runForEach(pieces, () => Effect.sleep(pauses.shift()!)).pipe(
      Effect.andThen(Effect.match(Body.text(response.body), { onSuccess: () => "kept", onFailure: reasonOf })),
      Effect.forkChild({ startImmediately: true })
    )
    for (const step of [0, 3000, 2000, millis - 2001, 1]) yield* Effect.andThen(TestClock.adjust(step), turns)
    expect(yield* Fiber.join(consumer)).toBe(expected)
  })
)

const reasonOf = (error: Body.BodyError): string => (error._tag === "BodyClosed" ? error.reason : error._tag)

it.effect.each([
  ["a length", "Content-Length: 99\r\n\r\nab"],
  ["chunks", `${CHUNKED}63\r\nab`]
])("a body with %s that is aborted while it is drained has no trailers", ([, rest]) =>
  Effect.gen(function* () {
    const { pull, response } = yield* open(POST + sized(""), OK + rest)
    const early = yield* Effect.forkChild(pull)
    yield* turns
    yield* Body.abort(response.body)
    const aborted = { _tag: "SourceAborted", reason: "Requested" }
    expect(yield* Effect.flip(Fiber.join(early))).toMatchObject(aborted)
    expect(yield* Effect.flip(Body.trailers(response.body))).toMatchObject(aborted)
  })
)
