// Starting, departures and shutdown.
import { describe, expect, it } from "@effect/vitest"
import { type Cause, Config, ConfigProvider, Deferred, Effect, Exit, Fiber, Latch, Layer, Scope, Stream } from "effect"
import { NodeHttp1Server } from "effect-http1/node"
import {
  HttpClient,
  HttpMiddleware,
  HttpRouter,
  HttpServer,
  HttpServerError,
  HttpServerRequest,
  HttpServerResponse as Response
} from "effect/http"
import { TestClock } from "effect/testing"
import { once } from "node:events"
import * as Net from "node:net"
import { join } from "node:path"
import { Readable } from "node:stream"
import * as Tls from "node:tls"
import { WebSocket } from "ws"
import { certify } from "../support/certificate.ts"
import { curl, eventually, HOST, listen, rawClient } from "../support/peers.ts"
import { echo } from "./app.ts"
import {
  ask,
  BOTH,
  OTHER_PROTOCOL,
  ours,
  QUIET,
  serve,
  start,
  statusesIn,
  streamOf,
  temporaryFolder,
  wire
} from "./support.ts"

const Request = HttpServerRequest.HttpServerRequest
const hello = Effect.succeed(Response.text("hello"))
const GET = wire("GET /")

const isClientAbort = (cause: Cause.Cause<unknown>) =>
  cause.reasons.some((reason) => reason.annotations.has(HttpServerError.ClientAbort.key))

/** Work that waits until it is released, and tells when it has begun and how it ended. */
const gate = () => {
  const [begun, released] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
  const ended = Deferred.makeUnsafe<string>()
  const work = Effect.onExit(Effect.andThen(begun.open, released.await), (exit) =>
    Deferred.succeed(ended, Exit.isSuccess(exit) ? "done" : isClientAbort(exit.cause) ? "ClientAbort" : "interrupted")
  )
  return { work, begun: begun.await, release: released.open, ended: Deferred.await(ended) }
}

/** A server that the test shuts down itself. `stop` begins that, and gives an Effect that waits for its end. */
const stoppable = Effect.fnUntraced(function* (...args: Parameters<typeof serve>) {
  const scope = yield* Scope.fork(yield* Effect.scope)
  const port = yield* Scope.provide(serve(...args), scope)
  return {
    port,
    stop: Effect.map(Effect.forkChild(Scope.close(scope, Exit.void), { startImmediately: true }), Fiber.join)
  }
})

describe.each(BOTH)("$name", ({ layer }) => {
  it.live("answers 503 until an app is served", () =>
    Effect.gen(function* () {
      const port = yield* start(Layer.empty as any, layer())
      expect(yield* ask(port, GET)).toMatch(
        /^HTTP\/1.1 503 .*cache-control: no-store\r\nretry-after: 1\r\n.*service unavailable/s
      )
    })
  )

  it.live("fails with ServeError on a port that is taken", () =>
    Effect.gen(function* () {
      const { port } = yield* listen(Net.createServer())
      expect(yield* Effect.flip(serve(hello, layer({ port })))).toMatchObject({
        _tag: "ServeError",
        cause: { code: "EADDRINUSE" }
      })
    })
  )

  it.live("listens on a Unix socket", () =>
    Effect.gen(function* () {
      const path = join(yield* temporaryFolder, "socket")
      const describing = Effect.map(Effect.all([Request, HttpServer.HttpServer]), ([request, { address }]) =>
        Response.text(`${request.remoteAddress._tag} ${address._tag}`)
      )
      yield* serve(describing, layer({ path }))
      expect((yield* curl(["--unix-socket", path, "http://a.test/"])).stdout).toBe("None UnixPathAddress")
    })
  )

  describe.each(["destroy", "end", "resetAndDestroy"] as const)("when the client leaves by %s", (leave) => {
    const outcome = (handler: (work: Effect.Effect<void>) => Effect.Effect<any, any, any>, request = GET) =>
      Effect.gen(function* () {
        const { begun, ended, work } = gate()
        const client = yield* rawClient(yield* serve(handler(work), layer()))
        yield* Effect.andThen(client.send(request), begun)
        client.socket[leave]()
        return [yield* ended, statusesIn(yield* client.untilClosed).filter((status) => status !== 200)]
      })

    it.live("interrupts an interruptible handler, and writes no 499", () =>
      Effect.map(outcome(Effect.interruptible), (found) => expect(found).toEqual(["ClientAbort", []]))
    )

    it.live("interrupts a handler that has left a small body unread", () =>
      Effect.map(outcome(Effect.interruptible, wire("POST /", [], "body")), (found) =>
        expect(found).toEqual(["ClientAbort", []])
      )
    )

    it.live("ends a quiet stream", () =>
      Effect.map(
        outcome((work) => Effect.succeed(Response.stream(Stream.concat(streamOf("a"), Stream.fromEffectDrain(work))))),
        (found) => expect(found).toEqual(["ClientAbort", []])
      )
    )
  })

  it.live("lets a handler finish, unless it is interruptible, and releases the body that nobody will get", () =>
    Effect.gen(function* () {
      const { begun, ended, release, work } = gate()
      const source = new Readable({ read() {} })
      const client = yield* rawClient(yield* serve(Effect.as(work, Response.raw(source)), layer()))
      yield* Effect.andThen(client.send(GET), begun)
      client.socket.resetAndDestroy()
      yield* Effect.andThen(Effect.sleep(50), release)
      expect(yield* ended).toBe("done")
      yield* eventually(() => source.destroyed)
    })
  )

  it.live("answers a client that half-closes, if the reply is ready at once", () =>
    Effect.gen(function* () {
      const body = "x".repeat(8_000_000)
      const client = yield* rawClient(yield* serve(Effect.succeed(Response.text(body)), layer()))
      client.socket.end(GET)
      expect((yield* client.untilClosed).split("\r\n\r\n")[1].length).toBe(body.length)
    })
  )

  it.live("keeps a request's scope open while its body streams", () =>
    Effect.gen(function* () {
      const events: Array<string> = []
      const note = (event: string) => Effect.sync(() => events.push(event))
      const body = Stream.tap(streamOf("a", "b"), () => Effect.delay(note("piece"), 5))
      yield* ask(
        yield* serve(
          Effect.as(
            Effect.addFinalizer(() => note("closed")),
            Response.stream(body)
          ),
          layer()
        ),
        GET
      )
      yield* eventually(() => events.length === 3)
      expect(events).toEqual(["piece", "piece", "closed"])
    })
  )

  it.live.each([hello, Effect.delay(hello, 5)])("does not hold the next request for a slow finalizer: %#", (respond) =>
    Effect.gen(function* () {
      const { release, work } = gate()
      const handler = Effect.flatMap(Request, ({ url }) =>
        url === "/"
          ? Effect.andThen(
              Effect.addFinalizer(() => work),
              respond
            )
          : Effect.succeed(Response.text("next"))
      )
      const client = yield* rawClient(yield* serve(handler, layer()))
      yield* Effect.addFinalizer(() => release)
      yield* Effect.andThen(client.send(GET), client.until("hello"))
      expect(statusesIn(yield* Effect.andThen(client.send(wire("GET /next")), client.until("next")))).toEqual([
        200, 200
      ])
    })
  )

  it.live.each(["keep-alive", "close"])("lets middleware read the body after the response, with %s", (option) =>
    Effect.gen(function* () {
      const read = yield* Deferred.make<string, unknown>()
      const audit = Effect.flatMap(Request, (request) => Deferred.complete(read, request.text))
      const client = yield* rawClient(yield* serve(hello, layer(), (app) => Effect.tap(app, audit)))
      yield* client.send(wire("POST /", [`Connection: ${option}`], "body"))
      expect(yield* Deferred.await(read)).toBe("body")
    })
  )

  it.live("lets a forked reader finish a small body after the response", () =>
    Effect.gen(function* () {
      const read = yield* Deferred.make<string, unknown>()
      const handler = Effect.flatMap(Request, (request) =>
        Effect.andThen(Effect.forkDetach(Deferred.complete(read, request.text), { startImmediately: true }), hello)
      )
      const client = yield* rawClient(yield* serve(handler, layer({ drain: { timeout: "20 seconds" } })))
      yield* Effect.andThen(client.send(wire("POST /", [], "body").slice(0, -2)), client.until("hello"))
      yield* client.send("dy")
      expect(yield* Deferred.await(read)).toBe("body")
    })
  )

  it.effect("answers at once when a handler stops reading early, and goes on after the rest", () =>
    Effect.gen(function* () {
      const handler = Effect.flatMap(Request, ({ stream, url }) =>
        Effect.as(Stream.runHead(stream), Response.text(url))
      )
      const client = yield* rawClient(yield* serve(handler, layer({ drain: { timeout: "20 seconds" } })))
      yield* Effect.andThen(client.send(wire("POST /first", [], "body").slice(0, -2)), client.until("/first"))
      yield* client.send(`dy${wire("GET /second")}`)
      expect(statusesIn(yield* client.until("/second"))).toEqual([200, 200])
    })
  )

  it.live("releases a raw body that HEAD leaves out, compressed or not", () =>
    Effect.gen(function* () {
      for (const coding of ["identity", "gzip"]) {
        const source = new Readable({ read() {} })
        const handler = HttpMiddleware.compression()(
          Effect.succeed(Response.raw(source, { contentType: "text/plain" }))
        )
        const received = yield* ask(yield* serve(handler, layer()), wire("HEAD /", [`Accept-Encoding: ${coding}`]))
        expect([received.includes("gzip"), source.destroyed]).toEqual([coding === "gzip", true])
      }
    })
  )

  it.live("on shutdown closes idle connections and the port at once, and lets a running request finish", () =>
    Effect.gen(function* () {
      const { begun, release, work } = gate()
      const handler = Effect.flatMap(Request, ({ url }) =>
        url === "/" ? hello : Effect.andThen(Effect.interruptible(work), hello)
      )
      const { port, stop } = yield* stoppable(handler, layer())
      const [idle, busy] = [yield* rawClient(port), yield* rawClient(port)]
      yield* Effect.andThen(idle.send(GET), idle.until("hello"))
      yield* Effect.andThen(busy.send(wire("GET /slow", ["Connection: close"])), begun)
      const stopped = yield* stop
      yield* idle.untilClosed
      expect(yield* ask(port, GET)).toBe("")
      yield* release
      expect(yield* busy.untilClosed).toMatch(/^HTTP\/1.1 200 .*hello$/s)
      yield* stopped
    })
  )

  it.live.each([{ gracefulShutdownTimeout: 30 }, { disablePreemptiveShutdown: true }])(
    "with %o interrupts a handler, which answers 503",
    (options) =>
      Effect.gen(function* () {
        const { begun, ended, work } = gate()
        const { port, stop } = yield* stoppable(Effect.andThen(Effect.interruptible(work), hello), layer(options))
        const client = yield* rawClient(port)
        yield* Effect.andThen(client.send(wire("GET /", ["Connection: close"])), begun)
        yield* Effect.flatten(stop)
        expect([yield* ended, statusesIn(yield* client.untilClosed)]).toEqual(["interrupted", [503]])
      })
  )

  it.live("after the timeout cuts a stream, and still waits for an uninterruptible handler", () =>
    Effect.gen(function* () {
      const { begun, release, work } = gate()
      const endless = Response.stream(Stream.concat(streamOf("first"), Stream.never))
      const handler = Effect.flatMap(Request, ({ url }) =>
        url === "/" ? Effect.succeed(endless) : Effect.andThen(work, hello)
      )
      const { port, stop } = yield* stoppable(handler, layer({ gracefulShutdownTimeout: 30 }))
      const [streaming, busy] = [yield* rawClient(port), yield* rawClient(port)]
      yield* Effect.andThen(streaming.send(GET), streaming.until("first"))
      yield* Effect.andThen(busy.send(wire("GET /slow", ["Connection: close"])), begun)
      const stopped = yield* stop
      expect(yield* streaming.untilClosed).toMatch(/first\r\n$/)
      yield* Effect.andThen(release, stopped)
      expect(yield* busy.untilClosed).toMatch(/hello$/)
    })
  )

  it.live("on shutdown closes a WebSocket with 1001, and ends other upgrades", () =>
    Effect.gen(function* () {
      const { port, stop } = yield* stoppable(
        Effect.flatMap(Request, (request) => Effect.flatMap(request.upgrade, echo)),
        layer()
      )
      const socket = new WebSocket(`ws://${HOST}:${port}`)
      const closed = once(socket, "close")
      yield* Effect.promise(() => once(socket, "open"))
      const other = yield* rawClient(port)
      yield* Effect.andThen(other.send(wire("GET /", OTHER_PROTOCOL)), other.until("101"))
      yield* Effect.timeout(Effect.flatten(stop), "10 seconds")
      expect((yield* Effect.promise(() => closed))[0]).toBe(1001)
      yield* other.untilClosed
    })
  )

  it.live("without preemptive shutdown serves one app after another", () =>
    Effect.gen(function* () {
      yield* Effect.provide(
        Effect.gen(function* () {
          const { port } = (yield* HttpServer.HttpServer).address as { port: number }
          const once = Effect.scoped(Effect.andThen(HttpServer.serveEffect(hello), ask(port, GET)))
          expect(statusesIn((yield* once) + (yield* ask(port, GET)) + (yield* once))).toEqual([200, 503, 200])
        }),
        layer({ disablePreemptiveShutdown: true })
      )
    })
  )
})

describe("starting", () => {
  it.live.each([{ port: -1 }, { tls: { key: "junk", cert: "junk" } }])("fails with ServeError for %o", (options) =>
    Effect.map(Effect.flip(serve(hello, ours(options))), (error) => expect(error._tag).toBe("ServeError"))
  )

  it.live("reads its options from a Config", () =>
    Effect.gen(function* () {
      const server = NodeHttp1Server.layerConfig({ host: Config.String("HOST"), port: Config.Int("PORT") })
      const provider = ConfigProvider.layer(ConfigProvider.fromUnknown({ HOST, PORT: 0 }))
      expect(yield* ask(yield* serve(hello, Layer.provide(server, provider)), GET)).toMatch(/hello$/)
    })
  )

  it.effect("gives handlers the test's clock, and connections the real one", () =>
    Effect.gen(function* () {
      const begun = Latch.makeUnsafe()
      const handler = Effect.andThen(begun.open, Effect.delay(hello, "1 hour"))
      yield* Layer.build(
        HttpRouter.serve(Layer.mergeAll(HttpRouter.add("GET", "/", handler), HttpRouter.add("*", "/now", hello)), QUIET)
      )
      const { port } = (yield* HttpServer.HttpServer).address as { port: number }
      const idle = yield* rawClient(port)
      yield* Effect.andThen(idle.send(wire("HEAD /now")), idle.until("200 OK"))
      const pending = yield* Effect.forkChild(Effect.flatMap(HttpClient.get("/"), (response) => response.text))
      yield* Effect.andThen(begun.await, TestClock.adjust("1 hour"))
      expect(yield* Fiber.join(pending)).toBe("hello")
      // The rest of this body never comes, and only the real clock ends the wait for it.
      yield* idle.send(wire("POST /now", [], "body").slice(0, -1))
      expect(yield* idle.untilClosed).toMatch(/hello$/)
      expect(yield* idle.untilClosed).not.toContain("1970")
    }).pipe(Effect.provide(NodeHttp1Server.layerTest))
  )
})

describe("shutdown", () => {
  it.live("tells a busy connection that it closes, and starts no request that was pipelined behind", () =>
    Effect.gen(function* () {
      const { begun, release, work } = gate()
      const { port, stop } = yield* stoppable(Effect.andThen(work, hello))
      const client = yield* rawClient(port)
      yield* Effect.andThen(client.send(GET + GET), begun)
      const stopped = yield* stop
      yield* Effect.andThen(release, stopped)
      const received = yield* client.untilClosed
      expect([statusesIn(received), received]).toEqual([[200], expect.stringContaining("Connection: close")])
    })
  )

  it.live("does not wait for peers that are silent, even in a TLS handshake", () =>
    Effect.gen(function* () {
      const tls = certify()
      const { port, stop } = yield* stoppable(hello, ours({ tls }))
      const shaking = yield* rawClient(port)
      const secured = Tls.connect({ host: HOST, port, ca: tls.cert, allowHalfOpen: true }).on("error", () => {})
      yield* Effect.addFinalizer(() => Effect.sync(() => secured.destroy()))
      yield* Effect.promise(() => once(secured.resume(), "session"))
      yield* Effect.timeout(Effect.flatten(stop), "10 seconds")
      expect(yield* shaking.untilClosed).toBe("")
    })
  )

  it.live("ends after its timeout, whatever the peers do", () =>
    Effect.gen(function* () {
      let count = 0
      const large = Response.uint8Array(new Uint8Array(30_000_000))
      const handler = Effect.flatMap(Request, (request) => {
        count++
        if (request.url === "/read") return Effect.map(request.text, Response.text)
        return request.url === "/" ? Effect.succeed(large) : Effect.flatMap(request.upgrade, echo)
      })
      const { port, stop } = yield* stoppable(handler, ours({ gracefulShutdownTimeout: 30 }))
      const stalled = ["GET / HTT", GET, wire("POST /read", [], "body").slice(0, -1), wire("GET /up", OTHER_PROTOCOL)]
      for (const request of stalled) (yield* rawClient(port)).socket.pause().write(request)
      yield* eventually(() => count === 3)
      expect(yield* Effect.timeoutOption(Effect.flatten(stop), "15 seconds")).toMatchObject({ _tag: "Some" })
    })
  )
})
