// Bad input, deadlines and bounds.
import { describe, expect, it } from "@effect/vitest"
import { ByteSize, Cause, Deferred, Effect, ErrorReporter, Layer, References, Stream } from "effect"
import { Body, Head, Http1Server, Policy } from "effect-http1"
import { HttpServerRequest, HttpServerResponse as Response } from "effect/http"
import { once } from "node:events"
import * as Net from "node:net"
import * as Tls from "node:tls"
import { vi } from "vitest"
import { WebSocket } from "ws"
import { certify } from "../support/certificate.ts"
import { eventually, HOST, ourServer, rawClient } from "../support/peers.ts"
import { steadyTime } from "../support/steadyTime.ts"
import { echo } from "./app.ts"
import {
  ask,
  counting,
  FORM,
  formOf,
  OTHER_PROTOCOL,
  ours,
  serve,
  statusesIn,
  streamOf,
  WEBSOCKET,
  wire
} from "./support.ts"

const { metrics } = Http1Server
const Request = HttpServerRequest.HttpServerRequest
const hello = Effect.succeed(Response.text("hello"))
const texting = Effect.flatMap(Request, (request) => Effect.map(request.text, Response.text))
const GET = wire("GET /")
const chunked = (body: string, ...fields: Array<string>) =>
  wire("POST /", ["Transfer-Encoding: chunked", ...fields], body)

/** Waits until a count has stopped growing, and gives it. */
const settled = Effect.fnUntraced(function* (count: () => number) {
  yield* eventually(count)
  for (let last = 0; ;) {
    if (last === (last = count())) return last
    yield* Effect.sleep(150)
  }
})

describe("bad input", () => {
  const options = { policy: Policy.make({ limits: { head: 400, body: 200 } }), headTimeout: 300, idleTimeout: 300 }
  const HEADS: Array<[number, string]> = [
    [400, "GET /\0 HTTP/1.1\r\n\r\n"],
    [400, "GET / HTTP/1.1\r\n\r\n"],
    [400, wire("GET /", ["Host: twice.test"])],
    [400, wire("GET /", ["X : 1"])],
    [400, chunked("0\r\n\r\n", "Content-Length: 5")],
    [408, "GET / HTTP/1.1\r\nHo"],
    [414, wire(`GET /${"a".repeat(500)}`)],
    [417, wire("GET /", ["Expect: magic"])],
    [431, wire("GET /", [`X: ${"a".repeat(500)}`])],
    [501, wire("POST /", ["Transfer-Encoding: magic, chunked"])]
  ]
  const BODIES: Array<[number, string, halfCloses?: boolean]> = [
    [400, chunked("3\r\n--Bxx", FORM)],
    [400, chunked("0\r\nno trailer\r\n\r\n", FORM)],
    [400, wire("POST /", [FORM], "--B\r\n").slice(0, -1), true],
    [408, wire("POST /", [FORM], "--B\r\n").slice(0, -1)],
    [413, chunked(`c9\r\n${"x".repeat(201)}\r\n0\r\n\r\n`, FORM)]
  ]
  const statusesOn = (port: number, request: string, halfCloses = false) =>
    Effect.gen(function* () {
      const client = yield* rawClient(port)
      yield* client.send(request)
      if (halfCloses) client.socket.end()
      return statusesIn(yield* client.untilClosed)
    })
  const connectionServe = ourServer(
    (request) => Effect.as(Body.text(request.body), { head: Head.response({ status: 200 }) }),
    options
  )

  it.live.each(HEADS)("in a head gets %i, as from Connection.serve, and never reaches the app", ([status, request]) =>
    Effect.gen(function* () {
      let calls = 0
      const port = yield* serve(
        Effect.andThen(
          Effect.sync(() => calls++),
          hello
        ),
        ours(options)
      )
      const found = yield* Effect.all([statusesOn(port, request), statusesOn((yield* connectionServe).port, request)])
      expect([found, calls]).toEqual([[[status], [status]], 0])
      expect(yield* counting.value(metrics.requestsRefused)).toEqual({ [status]: 1 })
    }).pipe(counting.afresh)
  )

  it.live.each(BODIES)(
    "in a body gets %i, as from Connection.serve, however it is read",
    ([status, request, halfCloses]) =>
      Effect.gen(function* () {
        const readers: Array<(request: HttpServerRequest.HttpServerRequest) => Effect.Effect<unknown, unknown, any>> = [
          (request) => request.text,
          (request) => Effect.interruptible(Effect.orDie(request.json)),
          (request) => Stream.runDrain(request.stream),
          (request) => request.multipart
        ]
        const ports = yield* Effect.forEach(readers, (read) =>
          serve(Effect.andThen(Effect.flatMap(Request, read), hello), ours(options))
        )
        ports.push((yield* connectionServe).port)
        const found = yield* Effect.forEach(ports, (port) => statusesOn(port, request, halfCloses), { concurrency: 5 })
        expect(found).toEqual(ports.map(() => [status]))
        expect(yield* counting.value(metrics.requestsRefused)).toEqual({ [status]: readers.length })
      }).pipe(counting.afresh)
  )

  it.live("is the cause of the error that a handler sees", () =>
    Effect.gen(function* () {
      const naming = Effect.catch(texting, (error) =>
        Effect.succeed(Response.text(`${error.reason._tag} ${(error.cause as any)._tag}`))
      )
      expect(yield* ask(yield* serve(naming), chunked("zz"))).toMatch(/RequestParseError MalformedChunk$/)
    })
  )
})

describe("a response that cannot be written", () => {
  const forged = "a\r\nForged: 1"
  it.live.each([
    Response.text("", { headers: { x: forged } }),
    Response.text("", { headers: { [forged]: "1" } }),
    Response.text("", { headers: { x: "a\u010d\u010aForged: 1" } }),
    Response.text("", { statusText: forged }),
    Response.redirect(forged),
    Response.stream(streamOf("a"), { contentType: forged }),
    Response.setHeader(Response.text("ab"), "content-length", "1"),
    Response.raw({ not: "a body" }),
    Response.text("", { status: 200.5 })
  ])("becomes a 500 and is reported, and the connection goes on: %#", (response) =>
    Effect.gen(function* () {
      const reported: Array<string> = []
      const reporter = ErrorReporter.layer([ErrorReporter.make(({ cause }) => void reported.push(Cause.pretty(cause)))])
      const handler = Effect.flatMap(Request, ({ url }) => (url === "/" ? Effect.succeed(response) : hello))
      const client = yield* rawClient(yield* serve(handler, Layer.merge(ours(), reporter), (app) => app))
      const received = yield* Effect.andThen(client.send(GET + wire("GET /next")), client.until("hello"))
      expect([statusesIn(received), /forged/i.test(received)]).toEqual([[500, 200], false])
      expect(reported.join()).toMatch(/Cannot write the message|were declared/)
    })
  )

  it.live.each([undefined, (app: any) => Effect.ignoreCause(app)])(
    "ends in a reset if it is sent until close: %#",
    (middleware) =>
      Effect.gen(function* () {
        const seen = yield* Deferred.make<void>()
        const body = Stream.concat(
          streamOf("first"),
          Stream.fromEffect(Effect.andThen(Deferred.await(seen), Effect.fail("no")))
        )
        const client = yield* rawClient(yield* serve(Effect.succeed(Response.stream(body)), ours(), middleware))
        const failed = once(client.socket, "error")
        yield* Effect.andThen(client.send("GET / HTTP/1.0\r\n\r\n"), client.until("first"))
        yield* Deferred.succeed(seen, undefined)
        expect(yield* Effect.promise(() => failed)).toMatchObject([{ code: "ECONNRESET" }])
      })
  )
})

describe("idleTimeout", () => {
  const impatient = ours({ idleTimeout: 200 })

  it.live("closes a connection between requests", () =>
    Effect.gen(function* () {
      const client = yield* rawClient(yield* serve(hello, impatient))
      expect(statusesIn(yield* Effect.andThen(client.send(GET), client.untilClosed))).toEqual([200])
    })
  )

  it.live("spares a slow handler, a quiet stream and quiet upgrades", () =>
    Effect.gen(function* () {
      yield* steadyTime
      const late = Stream.concat(
        streamOf("a"),
        Stream.fromEffect(Effect.delay(Effect.succeed(Buffer.from("late")), 600))
      )
      const handler = Effect.flatMap(Request, (request) => {
        if (request.headers.upgrade) return Effect.flatMap(request.upgrade, echo)
        return request.url === "/" ? Effect.delay(hello, 600) : Effect.succeed(Response.stream(late))
      })
      const port = yield* serve(handler, impatient)
      const socket = new WebSocket(`ws://${HOST}:${port}`)
      const other = yield* rawClient(port)
      yield* other.send(wire("GET /", OTHER_PROTOCOL))
      const answers = yield* Effect.all([ask(port, GET), ask(port, wire("GET /stream"))], { concurrency: 2 })
      expect(answers).toEqual([expect.stringMatching(/hello$/), expect.stringMatching(/late\r\n0\r\n\r\n$/)])
      yield* Effect.andThen(other.send("still there"), other.until("still there"))
      socket.send("still there")
      expect(String((yield* Effect.promise(() => once(socket, "message")))[0])).toBe("still there")
    })
  )

  it.live("spares a slow upload that makes progress", () =>
    Effect.gen(function* () {
      yield* steadyTime
      const client = yield* rawClient(yield* serve(texting, ours({ idleTimeout: 1000, headTimeout: 1000 })))
      const body = "slowly but surely"
      yield* client.send(wire("POST /", [], body).replace(body, ""))
      for (const letter of body) yield* Effect.delay(client.send(letter), 80)
      expect(statusesIn(yield* client.until(body))).toEqual([200])
    })
  )
})

describe("a peer that does not read", () => {
  const BLOCK = new Uint8Array(65_536)
  /** Far more than the kernel's buffers hold. */
  const BOUND = 1000

  it.live.each(["a stream", "a WebSocket", "another protocol"])("holds back %s, and is then dropped", (kind) =>
    Effect.gen(function* () {
      let blocks = 0
      const ended = yield* Deferred.make<void>()
      const endless = Stream.forever(Stream.sync(() => (blocks++, BLOCK))).pipe(
        Stream.take(BOUND * 2),
        Stream.ensuring(Deferred.succeed(ended, undefined))
      )
      const handler = Effect.gen(function* () {
        if (kind === "a stream") return Response.stream(endless)
        const socket = yield* (yield* Request).upgrade
        yield* socket.reader
        return yield* Effect.as(Stream.runForEach(endless, (yield* socket.writer).write), Response.empty())
      })
      const client = yield* rawClient(yield* serve(handler, ours({ idleTimeout: 300 })))
      client.socket.pause().write(wire("GET /", kind === "a WebSocket" ? WEBSOCKET : OTHER_PROTOCOL))
      yield* Deferred.await(ended)
      expect(blocks).toBeLessThan(BOUND)
    })
  )

  it.live("holds back the requests that it has pipelined", () =>
    Effect.gen(function* () {
      let calls = 0
      const client = yield* rawClient(yield* serve(Effect.sync(() => (calls++, Response.uint8Array(BLOCK)))))
      client.socket.pause().write(GET.repeat(BOUND * 5))
      expect(yield* settled(() => calls)).toBeLessThan(BOUND)
      client.socket.resetAndDestroy()
    })
  )
})

describe("collecting", () => {
  const small = ours({ policy: Policy.make({ limits: { collectedBody: 100_000 } }) })
  const LARGE = "x".repeat(400_000)
  const statusOf = (handler: Effect.Effect<any, any, any>, request: string) =>
    Effect.map(
      Effect.flatMap(serve(handler, small), (port) => ask(port, request)),
      (received) => statusesIn(received)[0]
    )

  it.live("stops at limits.collectedBody, unless MaxBodySize is set", () =>
    Effect.gen(function* () {
      const raised = Effect.provideService(texting, HttpServerRequest.MaxBodySize, ByteSize.bytes(LARGE.length))
      expect(yield* statusOf(texting, wire("POST /", [], LARGE))).toBe(413)
      expect(yield* statusOf(raised, wire("POST /", [], LARGE))).toBe(200)
    })
  )

  it.live("asks for no body that is announced as too large", () =>
    Effect.map(statusOf(texting, wire("POST /", ["Expect: 100-continue", "Content-Length: 100001"])), (status) =>
      expect(status).toBe(413)
    )
  )

  it.live.each([
    [200, "a file that is written to disk", formOf(["f", LARGE, "f.txt"])],
    [413, "a file that nobody reads", formOf(["f", LARGE, ""])],
    [413, "many fields", formOf(...Array(40).fill(["a", "x".repeat(10_000)]))]
  ] as const)("answers %i to a form with %s", ([status, , form]) =>
    Effect.gen(function* () {
      const handler = Effect.andThen(
        Effect.flatMap(Request, (request) => request.multipart),
        hello
      )
      expect(yield* statusOf(handler, wire("POST /", [FORM], form))).toBe(status)
    })
  )
})

describe("connections", () => {
  it.live("beyond maxConnections are dropped, and all are counted", () =>
    Effect.gen(function* () {
      const port = yield* serve(hello, ours({ maxConnections: 1 }))
      const counts = Effect.forEach(
        [metrics.connectionsAccepted, metrics.connectionsOpen, metrics.connectionsRefused],
        counting.value
      )
      const first = yield* rawClient(port)
      yield* Effect.andThen(first.send(GET), first.until("hello"))
      expect([yield* ask(port, GET), yield* counts]).toEqual(["", [1, 1, 1]])
      first.socket.end()
      while ((yield* counting.value(metrics.connectionsOpen)) > 0) yield* Effect.sleep(5)
      expect(yield* ask(port, GET)).toMatch(/hello$/)
      expect(yield* counting.value(metrics.connectionsAccepted)).toBe(2)
    }).pipe(counting.afresh)
  )

  it.live("get a deadline for the whole TLS handshake, and need one", () =>
    Effect.gen(function* () {
      yield* steadyTime
      const tls = certify()
      const port = yield* serve(hello, ours({ tls, handshakeTimeout: 1000 }))
      const secured = Tls.connect({ host: HOST, port, ca: tls.cert, ALPNProtocols: ["h2", "http/1.1"] })
      yield* Effect.addFinalizer(() => Effect.sync(() => secured.destroy()))
      yield* Effect.promise(() => once(secured, "secureConnect"))
      expect(yield* ask(port, GET)).not.toContain("hello")
      const began = performance.now()
      const dripping = yield* rawClient(port)
      yield* dripping.send("\x16\x03\x01\x20\x00")
      yield* Effect.forkScoped(Effect.forever(Effect.delay(dripping.send("\x01"), 300)))
      yield* dripping.untilClosed
      expect(performance.now() - began).toBeLessThan(2000)
      expect(yield* counting.value(metrics.connectionsRefused)).toBe(2)
      secured.write(GET)
      expect([secured.alpnProtocol, String(yield* Effect.promise(() => once(secured, "data")))]).toEqual([
        "http/1.1",
        expect.stringContaining("200 OK")
      ])
    }).pipe(counting.afresh)
  )

  it.live("are still accepted after the system has failed to accept one", () =>
    Effect.gen(function* () {
      using listen = vi.spyOn(Net.Server.prototype, "listen")
      const port = yield* serve(hello)
      ;(listen.mock.contexts[0] as Net.Server).emit(
        "error",
        Object.assign(new Error("accept EMFILE"), { code: "EMFILE" })
      )
      expect(yield* ask(port, GET)).toMatch(/hello$/)
      expect(yield* counting.value(metrics.connectionsRefused)).toBe(1)
    }).pipe(counting.afresh, Effect.provideService(References.MinimumLogLevel, "None"))
  )
})
