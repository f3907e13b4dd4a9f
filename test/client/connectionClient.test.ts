import { NodeSocket } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Body, Connection, type Encoder, type Fields, Head } from "effect-http1"
import { Socket } from "effect/socket"
import { TestClock } from "effect/testing"
import { eventually, HOST, httpServer, rawServer } from "../support/peers.ts"
import { bytes, CHUNKED, endless, OK, sized, text } from "../support/wire.ts"

const connect = (port: number, options?: Connection.Options) =>
  Effect.flatMap(NodeSocket.makeNet({ host: HOST, port, noDelay: true }), (socket) =>
    Connection.client(socket, options)
  )
const head = (method: string, target = "/", ...fields: Fields.Fields) =>
  Head.request({ method, target, fields: [["Host", "a.test"], ...fields] })
const GET = { head: head("GET") }
const fetchText = (client: Connection.Client, request: Encoder.Outgoing<Head.Request, any> = GET) =>
  Effect.scoped(Effect.flatMap(Connection.send(client, request), ({ body }) => Body.text(body)))

it.live("pipelines concurrent requests, and matches each response to its method", () =>
  Effect.gen(function* () {
    const { port } = yield* rawServer((socket, _, index) => {
      if (index === 2)
        socket.write(`${OK}${sized("one")}${OK}Content-Length: 9\r\n\r\nHTTP/1.1 103 x\r\n\r\n${OK}${sized("three")}`)
    })
    const client = yield* connect(port)
    const sends = ["GET", "HEAD", "GET"].map((method) => Connection.send(client, { head: head(method) }))
    const responses = yield* Effect.all(sends, { concurrency: 3 })
    expect(yield* Effect.forEach(responses, ({ body }) => Body.text(body))).toEqual(["one", "", "three"])
    expect(responses.map(({ interim }) => interim.length)).toEqual([0, 0, 1])
    expect(yield* Connection.isOpen(client)).toBe(true)
  })
)

it.live("holds a request back behind an upgrade, and goes on when that is declined", () =>
  Effect.gen(function* () {
    const log: Array<string> = []
    const { port } = yield* rawServer((socket, _, index) => {
      log.push(`asked ${index}`)
      setTimeout(() => log.push(`answered ${index}`) && socket.write(OK + sized(String(index))), 20)
    })
    const client = yield* connect(port)
    const upgrade = { head: head("GET", "/", ["Upgrade", "x"], ["Connection", "upgrade"]) }
    expect(yield* Effect.all([fetchText(client, upgrade), fetchText(client)], { concurrency: 2 })).toEqual(["0", "1"])
    expect(log).toEqual(["asked 0", "answered 0", "asked 1", "answered 1"])
  })
)

it.live.each([
  ["a stray byte after the body", `${OK}${sized("hi")}x`, ""],
  ["a stray byte while idle", OK + sized("hi"), "x"],
  ["a close while idle", OK + sized("hi"), undefined],
  ["Connection: close", `${OK}Connection: close\r\n${sized("hi")}`, ""]
])("is not reused after %s", ([, reply, later]) =>
  Effect.gen(function* () {
    const { open, port, sockets } = yield* rawServer((socket) => socket.write(reply!))
    const client = yield* connect(port)
    expect(yield* fetchText(client)).toBe("hi")
    if (later === undefined) sockets[0].end()
    else if (later !== "") sockets[0].write(later)
    yield* eventually(() => open() === 0)
    expect(yield* Connection.isOpen(client)).toBe(false)
    expect((yield* Effect.flip(fetchText(client)))._tag).toBe("ConnectionClosed")
  })
)

it.effect("sends a body after the 100, after a second without one, and not after a refusal", () =>
  Effect.gen(function* () {
    const upload = (target: string) => ({ head: head("PUT", target, ["Expect", "100-continue"]), body: "data\r\n\r\n" })
    const seen: Array<string> = []
    const { port } = yield* rawServer((socket, part) => {
      seen.push(part.split(" ")[1] ?? part)
      if (part.includes("/yes")) socket.write("HTTP/1.1 100 Continue\r\n\r\n")
      else if (!part.includes("/silent")) socket.write(OK + sized(part === "data" ? "stored" : "refused"))
    })
    const client = yield* connect(port)
    expect(yield* fetchText(client, upload("/yes"))).toBe("stored")
    const silent = yield* Effect.forkChild(fetchText(client, upload("/silent")))
    yield* eventually(() => seen.length === 3)
    yield* TestClock.adjust("1 second")
    expect(yield* Fiber.join(silent)).toBe("stored")
    expect(yield* fetchText(client, upload("/no"))).toBe("refused")
    expect([seen, yield* Connection.isOpen(client)]).toEqual([["/yes", "data", "/silent", "data", "/no"], false])
  })
)

it.live("reads a reply that comes before the upload ends, and then stops the upload", () =>
  Effect.gen(function* () {
    const { port } = yield* rawServer((socket) => socket.pause().write(`HTTP/1.1 413 x\r\n${sized("too big")}`))
    let isStopped = false
    const body = Stream.ensuring(
      endless("x"),
      Effect.sync(() => (isStopped = true))
    )
    const client = yield* connect(port)
    expect(yield* fetchText(client, { head: head("POST"), body })).toBe("too big")
    yield* eventually(() => isStopped)
    expect(yield* Connection.isOpen(client)).toBe(false)
  })
)

it.live("keeps the connection when the upload ends just after its reply", () =>
  Effect.gen(function* () {
    const { port } = yield* httpServer((_, response) => response.end("early"))
    const client = yield* connect(port, { drain: { timeout: "10 seconds" } })
    const body = Stream.fromEffect(Effect.delay(Effect.succeed(bytes("x")), 30))
    expect([yield* fetchText(client, { head: head("POST"), body }), yield* fetchText(client)]).toEqual([
      "early",
      "early"
    ])
  })
)

it.live("fails with the failure of the request's own body, and sends no terminator", () =>
  Effect.gen(function* () {
    const parts: Array<string> = []
    const { open, port } = yield* rawServer((_, part) => parts.push(part))
    const body = Stream.concat(Stream.make(bytes("a")), Stream.fromEffect(Effect.delay(Effect.fail("mine"), 10)))
    expect(yield* Effect.flip(fetchText(yield* connect(port), { head: head("POST"), body }))).toBe("mine")
    yield* eventually(() => open() === 0)
    expect(parts).toHaveLength(1)
  })
)

it.effect.each([
  ["HTTP/1.1 2", "headTimeout"],
  [`${OK}${CHUNKED}1\r\n`, "idleTimeout"]
])("gives up on %j after its %s", ([reply, option]) =>
  Effect.gen(function* () {
    const { open, port } = yield* rawServer((socket) => socket.write(reply))
    const asking = yield* Effect.forkChild(
      fetchText(yield* connect(port, { headTimeout: Infinity, idleTimeout: Infinity, [option]: 1000 }))
    )
    while (asking.pollUnsafe() === undefined) yield* TestClock.adjust(1000)
    expect(yield* Effect.flip(Fiber.join(asking))).toMatchObject({ _tag: "ConnectionTimeout", option, millis: 1000 })
    yield* eventually(() => open() === 0)
  })
)

it.effect("a request that waits in the pipeline, or is given up there, does no harm to the response ahead", () =>
  Effect.gen(function* () {
    let asked = 0
    const { port, sockets } = yield* rawServer(
      (socket) => asked++ === 0 && socket.write(`${OK}Content-Length: 4\r\n\r\n`)
    )
    const client = yield* connect(port, { headTimeout: 1000 })
    const pull = yield* Stream.toPull(Body.stream((yield* Connection.send(client, GET)).body))
    const [patient, impatient] = [
      yield* Effect.forkChild(fetchText(client)),
      yield* Effect.forkChild(fetchText(client))
    ]
    yield* eventually(() => asked === 3)
    yield* Fiber.interrupt(impatient)
    for (const byte of "abcd") {
      yield* TestClock.adjust(900)
      sockets[0].write(byte)
      expect(text((yield* pull)[0])).toBe(byte)
    }
    sockets[0].write(OK + sized("second"))
    expect([yield* Fiber.join(patient), yield* Connection.isOpen(client)]).toEqual(["second", false])
  })
)

it.live("limits interim responses as one head", () =>
  Effect.gen(function* () {
    const { port } = yield* rawServer((socket) => socket.write("HTTP/1.1 102 Processing\r\n\r\n".repeat(10_000)))
    expect(yield* Effect.flip(fetchText(yield* connect(port)))).toMatchObject({ _tag: "LimitExceeded", limit: "head" })
  })
)

it.live.each([
  ["GET", "HTTP/1.1 101 Switching Protocols\r\n\r\n"],
  ["CONNECT", `${OK}Content-Length: 3\r\n\r\n`]
])("hands over the connection after %s", ([method, reply]) =>
  Effect.gen(function* () {
    const { port } = yield* rawServer((socket, part, index) =>
      index === 0 ? socket.write(`${reply}early `) : socket.end(part)
    )
    const client = yield* connect(port)
    const tunnel = Option.getOrThrow((yield* Effect.scoped(Connection.send(client, { head: head(method) }))).tunnel)
    const pull = yield* Socket.readerBytes(tunnel)
    yield* (yield* tunnel.writer).write("late\r\n\r\n")
    let received = ""
    const end = yield* Effect.flip(
      Effect.forever(Effect.map(pull, (pieces) => (received += pieces.map(text).join(""))))
    )
    expect([received, end.reason, yield* Connection.isOpen(client)]).toMatchObject([
      "early late",
      { code: 1000 },
      false
    ])
  })
)

it.live("writes nothing once it has seen Connection: close, even while that response's body is open", () =>
  Effect.gen(function* () {
    const heads: Array<string> = []
    const { open, port, sockets } = yield* rawServer((socket, received) => {
      heads.push(received)
      socket.write(`${OK}Connection: close\r\nContent-Length: 2\r\n\r\nh`)
    })
    const client = yield* connect(port)
    const { body } = yield* Connection.send(client, GET)
    expect(yield* Connection.isOpen(client)).toBe(false)
    expect((yield* Effect.flip(fetchText(client, { head: head("POST") })))._tag).toBe("ConnectionClosed")
    sockets[0].write("i")
    expect(yield* Body.text(body)).toBe("hi")
    yield* eventually(() => open() === 0)
    expect(heads).toHaveLength(1)
  })
)

it.live.each([
  ["", ["POST", "status", "GET"], "Success"],
  ["Connection: close\r\n", ["POST", "status"], "Failure"]
] as const)("pipelines nothing behind a POST until it has its status, case %#", ([field, events, second]) =>
  Effect.gen(function* () {
    const log: Array<string> = []
    const { port } = yield* rawServer((socket, received, index) => {
      log.push(received.split(" ")[0])
      if (index > 0) socket.write(`x${OK}${sized("")}`)
      else setTimeout(() => log.push("status") && socket.write(`${OK}${field}Content-Length: 1\r\n\r\n`), 20)
    })
    const client = yield* connect(port)
    const sends = ["POST", "GET"].map((method) => Effect.result(Connection.send(client, { head: head(method) })))
    expect(yield* Effect.all(sends, { concurrency: 2 })).toMatchObject([{ _tag: "Success" }, { _tag: second }])
    expect(log).toEqual(events)
  })
)

it.live("does not take a 408 that came before its first request for a response", () =>
  Effect.gen(function* () {
    const { open, port, sockets } = yield* rawServer(() => {})
    const client = yield* connect(port)
    yield* eventually(() => sockets.length === 1)
    sockets[0].write(`HTTP/1.1 408 Request Timeout\r\n${sized("")}`)
    yield* eventually(() => open() === 0)
    expect(yield* Connection.isOpen(client)).toBe(false)
    expect([(yield* Effect.flip(fetchText(client)))._tag, sockets[0].bytesRead]).toEqual(["ConnectionClosed", 0])
  })
)

it.live("reads HTTP/1.2 as 1.1, with chunks and keep-alive", () =>
  Effect.gen(function* () {
    const { port } = yield* rawServer((socket) => socket.write(`HTTP/1.2 200 OK\r\n${CHUNKED}2\r\nhi\r\n0\r\n\r\n`))
    const client = yield* connect(port)
    expect(yield* fetchText(client)).toBe("hi")
    expect((yield* Connection.send(client, GET)).head.version).toBe("1.1")
  })
)
