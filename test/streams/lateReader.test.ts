// How long a pull waits for the first reader of a body that is too long to keep. docs/bodies.md states both limits.
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"
import { bytes, POST, sized } from "../support/wire.ts"

const options = { drain: { maxBytes: 4 } }
const sourceOf = (wire: string) => ByteSource.fromBytes(bytes(wire))
const sent = sourceOf(POST + sized("too long") + POST + sized(""))
const received = sourceOf("HTTP/1.1 204 No Content\r\n\r\n".repeat(2))

const BODIES: Record<string, Stream.Stream<Body.Body, unknown>> = {
  requests: Stream.unwrap(Effect.map(sent, (source) => Message.requests(source, options))).pipe(
    Stream.map(({ body }) => body)
  ),
  exchanges: Stream.unwrap(Effect.zipWith(sent, received, (a, b) => Message.exchanges(a, b, options))).pipe(
    Stream.map(({ request }) => request.body)
  )
}

// The pull runs first in each turn, so it has taken its last turn by the time the reader has yielded that often.
it.effect.each<[string, number, string]>([
  ["requests", 31, "too long"],
  ["requests", 32, "DrainLimit"],
  ["exchanges", 63, "too long"],
  ["exchanges", 64, "Drained"]
])("under %s, a reader that comes after %i turns gets %j", ([name, turns, expected]) =>
  Effect.gen(function* () {
    const pull = yield* Stream.toPull(BODIES[name])
    const [body] = yield* pull
    const early = yield* Effect.forkChild(pull, { startImmediately: true })
    yield* Effect.replicateEffect(Effect.yieldNow, turns, { discard: true })
    const read = yield* Effect.catchTag(Body.text(body), "BodyClosed", ({ reason }) => Effect.succeed(reason))
    expect(read).toBe(expected)
    expect((yield* Fiber.await(early))._tag).toBe(expected === "DrainLimit" ? "Failure" : "Success")
  })
)
