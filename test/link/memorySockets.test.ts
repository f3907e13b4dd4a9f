// Sockets that are not Node's: they resume their peer at once, and block or hang in other places.
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Queue, Stream } from "effect"
import { Body, Connection, Head } from "effect-http1"
import { Socket } from "effect/socket"
import { TestClock } from "effect/testing"
import { pair, socketOf } from "../support/memory.ts"
import { bytes, OK, sized } from "../support/wire.ts"

const ok = Head.response({ status: 200 })
const GET = { head: Head.request({ method: "GET", target: "/", fields: [["Host", "a.test"]] }) }
const ended = new Socket.SocketError({ reason: new Socket.SocketCloseError({ code: 1000 }) })

it.effect.each([0, 1, 4])("an echo through queues of %i keeps its order", (capacity) =>
  Effect.gen(function* () {
    const [near, far] = yield* pair(capacity)
    yield* Effect.forkScoped(Connection.serve(far, ({ body }) => Effect.succeed({ head: ok, body: Body.stream(body) })))
    // Large enough that a blocked write has stopped reading ahead by the time that a pull resumes it.
    const pieces = Array.from({ length: 200 }, (_, i) => new Uint8Array(30_000).fill(i))
    const body = Stream.fromIterable(pieces, { chunkSize: 1 })
    const response = yield* Connection.send(yield* Connection.client(near), { ...GET, body })
    expect(Buffer.concat(pieces).equals(yield* Body.bytes(response.body))).toBe(true)
  })
)

it.effect("a deep pipeline does not overflow the stack", () =>
  Effect.gen(function* () {
    const queue = yield* Queue.unbounded<Uint8Array>()
    let asked = 0
    const answers = Array.from({ length: 3000 }, (_, i) => String(i))
    const all = bytes(answers.map((answer) => OK + sized(answer)).join(""))
    const socket = socketOf(Queue.takeAll(queue), () =>
      ++asked === answers.length ? Queue.offer(queue, all) : Effect.void
    )
    const client = yield* Connection.client(socket, { headTimeout: Infinity })
    const ask = () => Effect.scoped(Effect.flatMap(Connection.send(client, GET), ({ body }) => Body.text(body)))
    expect(yield* Effect.forEach(answers, ask, { concurrency: "unbounded" })).toEqual(answers)
  })
)

it.effect("a write that hangs after the peer's FIN fails in two seconds", () =>
  Effect.gen(function* () {
    const reads = [Effect.succeed([bytes("GET / HTTP/1.1\r\nHost: a\r\n\r\n")] as const)]
    const socket = socketOf(
      Effect.suspend(() => reads.pop() ?? Effect.fail(ended)),
      () => Effect.never
    )
    const serving = yield* Effect.forkChild(
      Connection.serve(socket, () => Effect.succeed({ head: ok }), { idleTimeout: Infinity })
    )
    yield* TestClock.adjust("2 seconds")
    expect((yield* Effect.flip(Fiber.join(serving)))._tag).toBe("ConnectionClosed")
  })
)

it.live("closing does not wait for a web stream that nobody reads", () =>
  Effect.gen(function* () {
    const [up, down] = [new TransformStream(), new TransformStream()]
    void up.writable.getWriter().write(bytes("GET / HTTP/1.1\r\nHost: a\r\n\r\n"))
    const socket = yield* Socket.fromTransformStream(Effect.succeed({ readable: up.readable, writable: down.writable }))
    const serving = Connection.serve(socket, () => Effect.succeed({ head: ok, body: "hi" }), { idleTimeout: 20 })
    expect((yield* Effect.flip(serving))._tag).toBe("ConnectionTimeout")
  })
)
