import { expect } from "@effect/vitest"
import { Clock, Effect, Exit, Scope } from "effect"
import { HttpMiddleware } from "effect/http"
import { TestClock } from "effect/testing"
import * as Http from "node:http"
import { WebSocket, WebSocketServer } from "ws"
import { pause } from "../httpClient/support.ts"
import { OTHER_PROTOCOL, statusesIn, wire } from "../httpServer/support.ts"
import { eventually, listen } from "../support/peers.ts"
import { between, lines, proxyTo, type Setting, test } from "./support.ts"

const SWITCHED = lines("HTTP/1.1 101 Go On", "Upgrade: echo/1", "Connection: Upgrade", "X-OwN: 1")

const switched = Effect.fnUntraced(function* (setting?: Setting) {
  const peers = yield* between(setting)
  peers.client.socket.allowHalfOpen = true
  yield* Effect.andThen(peers.client.send(wire("GET /", OTHER_PROTOCOL)), peers.hears())
  yield* Effect.andThen(peers.says(SWITCHED), peers.client.until("\r\n\r\n"))
  return peers
})

test("the upstream's 101 passes, with the bytes behind either head", function* () {
  const { client, hears, says } = yield* between({ around: HttpMiddleware.cors() })
  yield* client.send(wire("POST /", OTHER_PROTOCOL, "body") + "early")
  expect(yield* hears("body")).toContain(lines("Connection: Upgrade", "Upgrade: echo/1", "Content-Length: 4") + "body")
  yield* says(SWITCHED + "\x00\xffhello")
  expect(yield* client.until("hello")).toBe(SWITCHED + "\x00\xffhello")
  expect(yield* hears("early")).toBe("early")
})

test("after a declined upgrade, what follows is a request like any other", function* () {
  const { client, hears, says } = yield* between()
  yield* client.send(wire("GET /", OTHER_PROTOCOL) + wire("GET /next", ["X-Forwarded-For: 1.1.1.1"]))
  expect(yield* hears()).not.toContain("/next")
  yield* says(lines("HTTP/1.1 403 Forbidden", "Content-Length: 0"))
  expect(yield* hears()).toMatch(/^GET \/next [^]*X-Forwarded-For: 127.0.0.1\r\n/)
})

test("h2c is not offered, and a protocol that was not offered gives 502", function* () {
  const { client, farLeft, hears, says } = yield* between()
  yield* client.send(
    wire("GET /", ["Connection: upgrade, http2-settings", "Upgrade: h2c, echo/1", "HTTP2-Settings: AA"])
  )
  expect((yield* hears()).match(/^(?:upgrade|http2).*/gim)).toEqual(["Upgrade: echo/1"])
  yield* says(SWITCHED.replace("echo/1", "h2c"))
  expect(statusesIn(yield* client.until("Gateway"))).toEqual([502])
  yield* farLeft
})

test("each direction of a tunnel ends by itself", function* () {
  const first = yield* switched()
  first.client.socket.end("last")
  yield* Effect.andThen(first.hears("last"), first.farLeft)
  first.far().end("still heard")
  expect(yield* first.client.untilClosed).toBe(SWITCHED + "still heard")

  const second = yield* switched()
  second.far().end()
  yield* eventually(() => second.client.socket.readableEnded)
  const big = "x".repeat(4_000_000) + "."
  second.client.socket.end(big)
  expect((yield* second.hears(".")).length).toBe(big.length)
  yield* eventually(() => second.far().destroyed)
})

test("a reset of either side is a reset of the other", function* () {
  for (const isClients of [true, false]) {
    const { client, far } = yield* switched()
    const [cut, other] = isClients ? [client.socket, far()] : [far(), client.socket]
    let code: unknown
    other.on("error", (error: any) => (code = error.code))
    cut.resetAndDestroy()
    yield* eventually(() => other.destroyed || other.readableEnded)
    expect(code).toBe("ECONNRESET")
  }
})

test("shutdown ends a tunnel on both sides", function* () {
  const scope = yield* Scope.fork(yield* Effect.scope)
  const upstream = Http.createServer().on("upgrade", (_, socket) => socket.resume().write(SWITCHED))
  const { sockets, url } = yield* listen(upstream)
  const { port } = yield* Scope.provide(proxyTo(url), scope)
  let near: any
  Http.get({ port, headers: { connection: "upgrade", upgrade: "echo/1" } }).on(
    "upgrade",
    (_, socket) => (near = socket.on("error", () => {}).resume())
  )
  yield* eventually(() => near)
  yield* Scope.close(scope, Exit.void)
  yield* eventually(() => [near, sockets[0]].every((socket) => socket.readableEnded || socket.destroyed))
  expect(sockets.length).toBe(1)
})

test("a WebSocket keeps its subprotocol, its compression and its close code", function* () {
  const server = Http.createServer()
  new WebSocketServer({ server, perMessageDeflate: true, handleProtocols: () => "b" }).on("connection", (socket) =>
    socket.on("message", (data) => (socket.send(data), socket.close(4001, "done")))
  )
  const { port } = yield* proxyTo((yield* listen(server)).url)
  const seen = yield* Effect.callback((resume) => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/`, ["a", "b"])
    let size = 0
    socket.on("open", () => socket.send(Buffer.alloc(1 << 20))).on("message", (data: Buffer) => (size = data.length))
    socket.on("close", (code) => resume(Effect.succeed([socket.protocol, socket.extensions, size, code])))
  })
  expect(seen).toEqual(["b", "permessage-deflate", 1 << 20, 4001])
})

test("a half-open tunnel waits for a slow reader, and is reset after a silence", function* () {
  const clock = yield* TestClock.make()
  const { client, far } = yield* switched({ around: Effect.provideService(Clock.Clock, clock) })
  const SIZE = 30_000_000
  let code: unknown
  client.socket
    .on("error", (error: any) => (code = error.code))
    .pause()
    .end()
  far().write(Buffer.alloc(SIZE))
  yield* eventually(() => far().readableEnded)
  const queued = () => (far() as any)._handle.writeQueueSize
  for (let before = -1; before !== queued(); yield* pause(200)) before = queued()
  yield* clock.adjust("5 minutes")
  client.socket.resume()
  yield* eventually(() => client.socket.bytesRead === SWITCHED.length + SIZE)
  yield* clock.adjust("1 minute")
  yield* eventually(() => client.socket.destroyed)
  expect(code).toBe("ECONNRESET")
})

test("an option that throws leaves no upstream connection", function* () {
  const { client, farLeft, hears, says } = yield* between({ responseFields: () => JSON.parse("no") })
  yield* Effect.andThen(client.send(wire("GET /", OTHER_PROTOCOL)), hears())
  expect(statusesIn(yield* Effect.andThen(says(SWITCHED), client.until("\r\n\r\n")))).toEqual([500])
  yield* farLeft
})
