import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Queue } from "effect"
import { Body, Connection, Head } from "effect-http1"
import { TestClock } from "effect/testing"
import { socketOf } from "../support/memory.ts"
import { bytes, OK } from "../support/wire.ts"

it.effect("a read that timed out before any data can be tried again", () =>
  Effect.gen(function* () {
    const input = yield* Queue.unbounded<Uint8Array>()
    const socket = socketOf(Queue.takeAll(input), () => Queue.offer(input, bytes(`${OK}Content-Length: 2\r\n\r\n`)))
    const head = Head.request({ method: "GET", target: "/", fields: [["Host", "a.test"]] })
    const { body } = yield* Connection.send(yield* Connection.client(socket), { head })
    const reading = yield* Effect.forkChild(Effect.retry(Effect.timeout(Body.text(body), 1000), { times: 3 }))
    yield* Effect.andThen(TestClock.adjust(2500), Queue.offer(input, bytes("hi")))
    expect(yield* Fiber.join(reading)).toBe("hi")
  })
)
