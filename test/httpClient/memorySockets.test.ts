import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Queue } from "effect"
import { TestClock } from "effect/testing"
import { makeOverSockets } from "../../src/internal/httpClient/httpClient.ts"
import { socketOf } from "../support/memory.ts"
import { bytes, OK, sized } from "../support/wire.ts"

const answering = Effect.map(Queue.unbounded<Uint8Array>(), (queue) =>
  socketOf(Queue.takeAll(queue), () => Queue.offer(queue, bytes(OK + sized("hi"))))
)

it.effect.each([1, 2000])(
  "2,000 requests on %i connections, and their expiry, do not overflow the stack",
  (maxConnections) =>
    Effect.gen(function* () {
      let open = 0
      const counted = Effect.acquireRelease(
        Effect.sync(() => open++),
        () => Effect.sync(() => open--)
      )
      const connect = () => Effect.delay(Effect.andThen(counted, answering), 1)
      const client = yield* Effect.clockWith((clock) => makeOverSockets(connect, { maxConnections }, clock))
      const ask = () => Effect.flatMap(client.get("http://a.test/"), ({ text }) => text)
      const all = yield* Effect.forkChild(Effect.forEach(Array(2000), ask, { concurrency: "unbounded" }))
      while (all.pollUnsafe() === undefined) yield* TestClock.adjust(1)
      expect([new Set(yield* Fiber.join(all)), open]).toEqual([new Set(["hi"]), maxConnections])
      yield* TestClock.adjust("1 minute")
      expect(open).toBe(0)
    })
)
