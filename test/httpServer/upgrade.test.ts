// The life of an upgraded connection.
import { describe, expect, it } from "@effect/vitest"
import { ByteSize, Deferred, Effect, Fiber, Latch, Stream } from "effect"
import { Http1Server } from "effect-http1"
import { HttpServerRequest, HttpServerResponse as Response } from "effect/http"
import { Socket } from "effect/socket"
import { once } from "node:events"
import { WebSocket } from "ws"
import { certify } from "../support/certificate.ts"
import { eventually, HOST, rawClient } from "../support/peers.ts"
import { echo } from "./app.ts"
import { BOTH, counting, OTHER_PROTOCOL, ours, serve, statusesIn, WEBSOCKET, wire } from "./support.ts"

const Request = HttpServerRequest.HttpServerRequest
const upgraded = Effect.flatMap(Request, (request) => request.upgrade)
const echoing = Effect.flatMap(upgraded, echo)
const OFFERS = [
  { kind: "a WebSocket", fields: WEBSOCKET },
  { kind: "another protocol", fields: OTHER_PROTOCOL }
]

/** A short frame from a client, with a mask of zeros. */
const frame = (opcode: number, payload: string) =>
  `${String.fromCharCode(0x80 | opcode, 0x80 | payload.length)}\0\0\0\0${payload}`

describe.each(BOTH)("$name", ({ layer }) => {
  describe.each(OFFERS)("with $kind", ({ fields }) => {
    it.live("keeps a message that came with the request", () =>
      Effect.gen(function* () {
        const client = yield* rawClient(yield* serve(Effect.delay(echoing, 10), layer()))
        yield* client.send(wire("GET /", fields) + frame(1, "early"))
        expect(statusesIn(yield* client.until("early"))).toEqual([101])
      })
    )

    it.live("holds a write until the reader is there", () =>
      Effect.gen(function* () {
        const handler = Effect.gen(function* () {
          const socket = yield* upgraded
          const writing = yield* Effect.forkChild((yield* socket.writer).write("greeting"), { startImmediately: true })
          yield* Effect.andThen(socket.reader, Fiber.join(writing))
          return Response.empty()
        })
        const client = yield* rawClient(yield* serve(handler, layer()))
        yield* client.send(wire("GET /", fields))
        expect(yield* client.until("greeting")).toMatch(/^HTTP\/1.1 101 /)
      })
    )

    it.live("interrupts the handler on a reset", () =>
      Effect.gen(function* () {
        const interrupted = yield* Deferred.make<void>()
        const waiting = Effect.onInterrupt(Effect.never, () => Deferred.succeed(interrupted, undefined))
        const handler = Effect.interruptible(
          Effect.flatMap(upgraded, (socket) => Effect.andThen(socket.reader, waiting))
        )
        const client = yield* rawClient(yield* serve(handler, layer()))
        yield* Effect.andThen(client.send(wire("GET /", fields)), client.until("101"))
        client.socket.resetAndDestroy()
        expect(yield* Effect.timeoutOption(Deferred.await(interrupted), "10 seconds")).toMatchObject({ _tag: "Some" })
      })
    )
  })

  it.live("lets another protocol answer after the client's FIN", () =>
    Effect.gen(function* () {
      const handler = Effect.gen(function* () {
        const socket = yield* upgraded
        const { pull } = yield* socket.reader
        const { reason } = yield* Effect.flip(Effect.forever(pull))
        yield* Effect.delay((yield* socket.writer).write(`after ${reason.message}`), 20)
        return Response.empty()
      })
      const client = yield* rawClient(yield* serve(Effect.interruptible(handler), layer()))
      yield* Effect.andThen(client.send(wire("GET /", OTHER_PROTOCOL)), client.until("101"))
      client.socket.end("last")
      expect(yield* client.untilClosed).toMatch(/after 1000$/)
    })
  )

  it.live("refuses to discard a body over MaxBodySize", () =>
    Effect.gen(function* () {
      const handler = Effect.provideService(echoing, HttpServerRequest.MaxBodySize, ByteSize.bytes(3))
      const client = yield* rawClient(yield* serve(handler, layer()))
      yield* client.send(wire("POST /", OTHER_PROTOCOL, "four"))
      expect(statusesIn(yield* client.until("\r\n\r\n"))).toEqual([500])
    })
  )

  it.live("runs a WebSocket as a Channel", () =>
    Effect.gen(function* () {
      const talk = Stream.make("a", "b", new Socket.CloseEvent(4001)).pipe(
        Stream.pipeThroughChannel(HttpServerRequest.upgradeChannel()),
        Stream.runDrain
      )
      const socket = new WebSocket(`ws://${HOST}:${yield* serve(Effect.as(talk, Response.empty()), layer())}`)
      const messages: Array<string> = []
      socket.on("message", (data) => messages.push(String(data)))
      expect([(yield* Effect.promise(() => once(socket, "close")))[0], messages]).toEqual([4001, ["a", "b"]])
    })
  )
})

it.live.each(OFFERS)("refuses to become $kind once it has answered, and goes on with HTTP", ({ fields }) =>
  Effect.gen(function* () {
    const late = yield* Deferred.make<Socket.Socket>()
    const handler = Effect.flatMap(Request, ({ upgrade, url }) =>
      Effect.as(Effect.ignore(Effect.flatMap(upgrade, (socket) => Deferred.succeed(late, socket))), Response.text(url))
    )
    const client = yield* rawClient(yield* serve(handler))
    yield* Effect.andThen(client.send(wire("GET /first", fields)), client.until("/first"))
    expect((yield* Effect.flip((yield* Deferred.await(late)).reader)).reason._tag).toBe("SocketOpenError")
    yield* client.send(wire("GET /second"))
    expect(statusesIn(yield* client.until("/second"))).toEqual([200, 200])
  })
)

it.live.each(OFFERS)("counts $kind as one open connection, until it closes", ({ fields }) =>
  Effect.gen(function* () {
    const open = counting.value(Http1Server.metrics.connectionsOpen)
    const client = yield* rawClient(yield* serve(echoing))
    yield* Effect.andThen(client.send(wire("GET /", fields)), client.until("101"))
    expect(yield* open).toBe(1)
    client.socket.destroy()
    expect(yield* Effect.repeat(Effect.delay(open, 5), { while: (count) => count === 1 })).toBe(0)
  }).pipe(counting.afresh)
)

it.live("speaks WebSocket over TLS, and delivers all that it had to hold back", () =>
  Effect.gen(function* () {
    const tls = certify()
    const isBlocked = Latch.makeUnsafe()
    const handler = Effect.gen(function* () {
      const socket = yield* upgraded
      const [, { write }] = yield* Effect.all([socket.reader, socket.writer])
      for (let i = 0; i < 400; i++) {
        const writing = yield* Effect.forkChild(write(new Uint8Array(100_000)), { startImmediately: true })
        if (writing.pollUnsafe() === undefined) yield* isBlocked.open
        yield* Fiber.join(writing)
      }
      return Response.empty()
    })
    const socket = new WebSocket(`wss://${HOST}:${yield* serve(handler, ours({ tls }))}`, { ca: tls.cert })
    let count = 0
    const closed = once(
      socket.on("message", () => count++),
      "close"
    )
    yield* isBlocked.await
    expect([(yield* Effect.promise(() => closed))[0], count]).toEqual([1000, 400])
  })
)

it.live("drops a WebSocket that pings without reading the pongs", () =>
  Effect.gen(function* () {
    const { socket } = yield* rawClient(yield* serve(echoing))
    socket.pause().write(wire("GET /", WEBSOCKET) + frame(9, "x".repeat(125)).repeat(200_000), "latin1")
    yield* eventually(() => socket.destroyed)
    expect(socket.errored).toMatchObject({ code: expect.stringMatching(/ECONNRESET|EPIPE/) })
  })
)

it.live("survives a callback of the app's that throws in the handshake", () =>
  Effect.gen(function* () {
    const verifyClient = ({ req }: any) => JSON.parse(req.url.slice(1))
    const port = yield* serve(echoing, ours({ websocket: { verifyClient } }))
    const [bad, good] = [yield* rawClient(port), yield* rawClient(port)]
    expect(yield* Effect.andThen(bad.send(wire("GET /junk", WEBSOCKET)), bad.untilClosed)).toBe("")
    expect(statusesIn(yield* Effect.andThen(good.send(wire("GET /true", WEBSOCKET)), good.until("\r\n")))).toEqual([
      101
    ])
  })
)
