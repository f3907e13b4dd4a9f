import { NodeSocket } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Metric, Scheduler, Scope, Stream } from "effect"
import { Http1Client } from "effect-http1"
import { HttpBody, HttpClient } from "effect/http"
import { TestClock } from "effect/testing"
import type * as Http from "node:http"
import type * as Net from "node:net"
import { makeOverSockets } from "../../src/internal/httpClient/httpClient.ts"
import { eventually, httpServer, rawServer } from "../support/peers.ts"
import { seeded } from "../support/random.ts"
import { bytes, CHUNKED, OK, sized } from "../support/wire.ts"
import { collectGarbage, textOf } from "./support.ts"

const connect: Http1Client.Connector = ({ host, port }) => NodeSocket.makeNet({ host, port, noDelay: true })
/** Its housekeeping follows the test's clock, which a client made by an app never does. */
const makeClient = (options: Http1Client.Options = {}, connector = connect) =>
  Effect.clockWith((clock) => makeOverSockets(connector, options, clock))

/** /STATUS/SIZE sends half of the body at once and half a moment later. */
const inHalves: Http.RequestListener = (request, response) => {
  const [status, size] = request.url!.split("/").slice(1).map(Number)
  response.writeHead(status).write(Buffer.alloc(size / 2))
  setTimeout(() => response.end(Buffer.alloc(size / 2)), 2)
}

const DROPS: Record<string, (client: HttpClient.HttpClient, url: string) => Effect.Effect<unknown, unknown>> = {
  "part-read": (client, url) => Effect.flatMap(client.get(url), ({ stream }) => Stream.runHead(stream)),
  "status-only": (client, url) => client.get(url),
  filterStatusOk: (client, url) => Effect.flip(HttpClient.filterStatusOk(client).get(url)),
  retryTransient: (client, url) => HttpClient.retryTransient(client, { times: 1 }).get(url),
  withScope: (client, url) => Effect.scoped(HttpClient.withScope(client).get(url))
}

describe.each(Object.entries(DROPS))("%s responses", (_, drop) => {
  it.live("100 of them need at most 5 connections", () =>
    Effect.gen(function* () {
      const { sockets, url } = yield* httpServer(inHalves)
      const client = yield* makeClient({ drain: { timeout: "5 seconds" } })
      for (let i = 0; i < 100; i++) yield* drop(client, `${url}/503/200000`)
      expect(sockets.length).toBeLessThanOrEqual(5)
    })
  )

  it.live("over the budget do not starve a pool of one", () =>
    Effect.gen(function* () {
      const { url } = yield* httpServer(inHalves)
      const client = yield* makeClient({ maxConnections: 1 })
      for (let i = 0; i < 2; i++) yield* drop(client, `${url}/503/2000000`)
      expect(yield* textOf(client.get(`${url}/200/2`))).toBe("\0\0")
    })
  )
})

describe("an unread response", () => {
  it.effect("within the budget frees its connection and stays readable", () =>
    Effect.gen(function* () {
      const { sockets, url } = yield* httpServer(inHalves)
      const client = yield* makeClient({ maxConnections: 1 })
      const responses = [yield* client.get(`${url}/200/200000`), yield* client.get(`${url}/200/2`)]
      expect((yield* Effect.forEach(responses, ({ text }) => text)).map(({ length }) => length)).toEqual([200_000, 2])
      expect(sockets).toHaveLength(1)
    })
  )

  it.effect("over it stays readable until its slot is needed, or for a minute", () =>
    Effect.gen(function* () {
      const { open, url } = yield* httpServer(inHalves)
      const client = yield* makeClient({ maxConnections: 1 })
      const large = client.get(`${url}/200/2000000`)
      const kept = yield* large
      yield* TestClock.adjust("59 seconds")
      expect(yield* kept.text).toHaveLength(2_000_000)

      const evicted = yield* large
      const waiting = yield* Effect.forkChild(large)
      yield* TestClock.adjust(250)
      const expired = yield* Fiber.join(waiting)
      yield* TestClock.adjust("1 minute")
      for (const { text } of [evicted, expired]) {
        expect((yield* Effect.flip(text)).cause).toMatchObject({ _tag: "BodyClosed", reason: "Unread" })
      }
      yield* eventually(() => open() === 0)
    })
  )

  it.effect("that is still arriving gets a second before its slot is taken", () =>
    Effect.gen(function* () {
      const { sockets, url } = yield* rawServer((socket) => socket.write(`${OK}Content-Length: 1\r\n\r\n`))
      const client = yield* makeClient({ maxConnections: 1, drain: { timeout: 0 } })
      const slow = yield* client.get(url)
      const second = yield* Effect.forkChild(client.get(url))
      yield* TestClock.adjust(999)
      sockets[0].write("x")
      const stalled = yield* Fiber.join(second)
      const third = yield* Effect.forkChild(client.get(url))
      yield* Effect.andThen(TestClock.adjust(1000), Fiber.join(third))
      expect([yield* slow.text, (yield* Effect.flip(stalled.text)).cause]).toMatchObject(["x", { reason: "Unread" }])
    })
  )

  it.live("can be collected, which closes its connection", () =>
    Effect.gen(function* () {
      const { open, url } = yield* rawServer((socket) => socket.write(`${OK}Content-Length: 2000000\r\n\r\n`))
      const client = yield* makeClient({ unreadTimeout: Infinity })
      yield* Effect.asVoid(client.get(url))
      yield* eventually(() => collectGarbage() ?? open() === 0)
    })
  )

  it.effect("that is being read is never evicted", () =>
    Effect.gen(function* () {
      const { url } = yield* httpServer(inHalves)
      const client = yield* makeClient({ maxConnections: 1 })
      const pull = yield* Stream.toPull((yield* client.get(`${url}/200/2000000`)).stream)
      const pieces = [...(yield* pull)]
      const waiting = yield* Effect.forkChild(textOf(client.get(`${url}/200/2`)))
      yield* TestClock.adjust("1 hour")
      pieces.push(...(yield* Stream.runCollect(Stream.fromPull(Effect.succeed(pull)))))
      expect([Buffer.concat(pieces).length, yield* Fiber.join(waiting)]).toEqual([2_000_000, "\0\0"])
    })
  )
})

describe("the pool", () => {
  it.live("is bounded per origin, and gives each response to its own request", () =>
    Effect.gen(function* () {
      const echo: Http.RequestListener = (request, response) => setTimeout(() => response.end(request.url), 1)
      const servers = [yield* httpServer(echo), yield* httpServer(echo)]
      const client = yield* makeClient({ maxConnections: 3 })
      const paths = Array.from({ length: 60 }, (_, i) => `/${i}`)
      expect(
        yield* Effect.forEach(paths, (path, i) => textOf(client.get(servers[i % 2].url + path)), { concurrency: 60 })
      ).toEqual(paths)
      expect(servers.map(({ sockets }) => sockets.length)).toEqual([3, 3])
    })
  )

  it.effect.each(["a byte", "a close", "expiry"])("retires an idle connection on %s", (cause) =>
    Effect.gen(function* () {
      const { open, sockets, url } = yield* rawServer((socket) => socket.write(OK + sized("hi")))
      const client = yield* makeClient()
      yield* textOf(client.post(url))
      yield* TestClock.adjust(3999)
      yield* textOf(client.post(url))
      if (cause === "a byte") sockets[0].write(OK + sized("poison"))
      else if (cause === "a close") sockets[0].end()
      else yield* TestClock.adjust(4000)
      yield* eventually(() => open() === 0)
      expect([yield* textOf(client.post(url)), sockets.length]).toEqual(["hi", 2])
    })
  )

  it.effect.each([
    ["timeout=1", 500],
    ['max=5, Timeout="3"', 2000],
    ["timeout=60", 4000],
    ["max=5", 4000]
  ] as const)("keeps a connection with Keep-Alive: %s", ([hint, millis]) =>
    Effect.gen(function* () {
      const { sockets, url } = yield* rawServer((socket, _, index) =>
        socket.write(OK + (index === 0 ? `Keep-Alive: ${hint}\r\n` : "") + sized(""))
      )
      const client = yield* makeClient()
      const counts = []
      for (const idle of [0, millis - 1, millis]) {
        yield* Effect.andThen(TestClock.adjust(idle), client.post(url))
        counts.push(sockets.length)
      }
      expect(counts).toEqual([1, 1, 2])
    })
  )

  it.live.each([
    ["head", 200, "Content-Length: 5", 2],
    ["head", 200, "Transfer-Encoding: chunked", 2],
    ["get", 204, "Content-Length: 5", 2],
    ["get", 304, "Content-Length: 5", 2],
    ["get", 200, "Keep-Alive: timeout=0\r\nContent-Length: 0", 2],
    ["head", 200, "Content-Length: 0", 1],
    ["get", 204, "Content-Length: 0", 1],
    ["get", 304, "ETag: x", 1]
  ] as const)("retires a connection only if it is at risk: %s", ([method, status, field, connections]) =>
    Effect.gen(function* () {
      const { sockets, url } = yield* rawServer((socket) => socket.write(`HTTP/1.1 ${status} x\r\n${field}\r\n\r\n`))
      const client = yield* makeClient()
      expect(yield* Effect.replicateEffect(textOf(client[method](url)), 2)).toEqual(["", ""])
      expect(sockets).toHaveLength(connections)
    })
  )

  it.effect.each([
    [250, "Content-Length: 9\r\n\r\n"],
    [40, CHUNKED],
    [0, `Content-Type: text/event-stream\r\n${CHUNKED}`],
    [0, "\r\n"]
  ] as const)("waits for four unfinished bodies only while they may be about to end: %s", ([millis, framing]) =>
    Effect.gen(function* () {
      let dials = 0
      const { url } = yield* rawServer((socket) => socket.write(OK + framing))
      const client = yield* makeClient({}, (origin) => (dials++, connect(origin)))
      yield* Effect.replicateEffect(client.get(url), 4)
      const fifth = yield* Effect.forkChild(client.get(url), { startImmediately: true })
      if (millis > 0) {
        yield* TestClock.adjust(millis - 1)
        expect(dials).toBe(4)
        yield* TestClock.adjust(1)
      }
      expect([(yield* Fiber.join(fifth)).status, dials]).toEqual([200, 5])
    })
  )

  it.effect("waits for unfinished bodies for 250 ms at most, though more of them come", () =>
    Effect.gen(function* () {
      let dials = 0
      const asked: Array<Net.Socket> = []
      const { url } = yield* rawServer((socket) => void asked.push(socket))
      const client = yield* makeClient({}, (origin) => (dials++, connect(origin)))
      const fibers: Array<Fiber.Fiber<unknown, unknown>> = []
      for (let i = 1; i <= 8; i++) {
        fibers.push(yield* Effect.forkChild(client.get(url)))
        yield* eventually(() => asked.length === i)
      }
      const answerFour = Effect.suspend(() => {
        for (const socket of asked.splice(0, 4)) socket.write(`${OK}Content-Length: 9\r\n\r\n`)
        return Fiber.joinAll(fibers.splice(0, 4))
      })
      const held = [yield* answerFour]
      yield* Effect.forkChild(client.get(url), { startImmediately: true })
      yield* TestClock.adjust(249)
      held.push(yield* answerFour)
      expect(dials).toBe(8)
      yield* TestClock.adjust(1)
      expect([dials, held.flat().length]).toEqual([9, 8])
    })
  )

  it.live.each(["is interrupted", "loses its scope"])("stops connecting for a request that %s", (how) =>
    Effect.gen(function* () {
      const { url } = yield* rawServer((socket) => socket.write(OK + sized("hi")))
      const events: Array<string> = []
      const hanging = Effect.onInterrupt(Effect.never, () => Effect.sync(() => events.push("stopped")))
      const client = yield* makeClient({ maxConnections: 1 }, (origin) =>
        events.push("dialed") === 1 ? hanging : connect(origin)
      )
      const scope = yield* Scope.make()
      const first = yield* Effect.forkChild(Scope.provide(HttpClient.withScope(client).get(url), scope))
      yield* eventually(() => events.length === 1)
      const second = yield* Effect.forkChild(textOf(client.get(url)), { startImmediately: true })
      if (how === "is interrupted") yield* Fiber.interrupt(first)
      else {
        yield* Scope.close(scope, Exit.void)
        expect((yield* Effect.flip(Fiber.join(first))).cause).toMatchObject({ _tag: "ConnectionClosed" })
      }
      expect([yield* Fiber.join(second), events]).toEqual(["hi", ["dialed", "stopped", "dialed"]])
    })
  )

  it.live("stops connecting when its client is shut down", () =>
    Effect.gen(function* () {
      let state = "new"
      const hanging = Effect.onInterrupt(Effect.never, () => Effect.sync(() => (state = "stopped")))
      const asking = yield* Effect.scoped(
        makeClient({}, () => ((state = "dialing"), hanging)).pipe(
          Effect.flatMap((client) => Effect.forkDetach(client.get("http://127.0.0.1/"))),
          Effect.tap(() => eventually(() => state === "dialing"))
        )
      )
      expect((yield* Effect.flip(Fiber.join(asking))).cause).toMatchObject({ _tag: "ConnectionClosed" })
      expect(state).toBe("stopped")
    })
  )

  it.effect.each(["is interrupted", "loses its scope", "loses its client"])(
    "ends a request that %s only when its connector has cleaned up",
    (how) =>
      Effect.gen(function* () {
        const [clientScope, requestScope] = [yield* Scope.make(), yield* Scope.make()]
        const slowToStop = Effect.andThen(
          Effect.addFinalizer(() => Effect.sleep(10)),
          Effect.never
        )
        const client = yield* Scope.provide(
          makeClient({}, () => slowToStop),
          clientScope
        )
        const request = Scope.provide(HttpClient.withScope(client).get("http://127.0.0.1/"), requestScope)
        const asking = yield* Effect.forkChild(request, { startImmediately: true })
        const scope = how === "loses its scope" ? requestScope : clientScope
        yield* Effect.forkChild(how === "is interrupted" ? Fiber.interrupt(asking) : Scope.close(scope, Exit.void))
        yield* TestClock.adjust(9)
        expect(asking.pollUnsafe()).toBeUndefined()
        yield* TestClock.adjust(1)
        expect((yield* Fiber.await(asking))._tag).toBe("Failure")
      })
  )

  it.live("closes its connections and fails its waiters with its scope", () =>
    Effect.gen(function* () {
      const { open, url } = yield* rawServer(() => {})
      const { client, fibers } = yield* Effect.scoped(
        Effect.gen(function* () {
          const made = yield* makeClient({ maxConnections: 1 })
          const asking = [yield* Effect.forkDetach(made.get(url)), yield* Effect.forkDetach(made.get(url))]
          yield* eventually(() => open() === 1)
          return { client: made, fibers: asking }
        })
      )
      for (const attempt of [...fibers.map(Fiber.join), client.get(url)]) {
        expect((yield* Effect.flip(attempt)).cause).toMatchObject({ _tag: "ConnectionClosed" })
      }
      yield* eventually(() => open() === 0)
    })
  )

  it.live("loses no slot to an interruption at any step", () =>
    Effect.gen(function* () {
      const { open, url } = yield* httpServer((request, response) =>
        response.write("a", () => response.end(request.url))
      )
      const client = yield* makeClient({ maxConnections: 1, keepAliveTimeout: 50 })
      const random = seeded(5)
      for (let i = 0; i < 300; i++) {
        const slowly = Effect.provideService(
          textOf(client.get(`${url}/x`)),
          Scheduler.MaxOpsBeforeYield,
          3 + random.int(4)
        )
        const fibers = [yield* Effect.forkChild(slowly), yield* Effect.forkChild(slowly)]
        for (const fiber of fibers) {
          for (let ticks = random.int(40); ticks > 0; ticks--) yield* Effect.yieldNow
          yield* Fiber.interrupt(fiber)
        }
        expect(yield* textOf(client.get(`${url}/${i}`))).toBe(`a/${i}`)
      }
      yield* eventually(() => open() === 0)
    })
  )

  it.effect.each([3, 4, 5, 6, 7])("counts a connection once while it opens, with a yield every %i steps", (steps) =>
    Effect.gen(function* () {
      const { url } = yield* httpServer(inHalves)
      let dials = 0
      const client = yield* Effect.provideService(
        makeClient({ maxConnections: 3 }, (origin) => (dials++, connect(origin))),
        Scheduler.MaxOpsBeforeYield,
        steps
      )
      const held = yield* client.get(`${url}/200/2000000`)
      yield* TestClock.adjust(1000)
      // Only a full pool may take the held response's connection, and this one has room for both requests.
      const opened = Effect.map(Metric.value(Http1Client.metrics.connectionsOpened), ({ count }) => count)
      const before = yield* opened
      const second = yield* Effect.forkChild(client.get(`${url}/200/2000000`))
      while ((yield* opened) === before) yield* Effect.yieldNow
      yield* client.get(`${url}/200/2`)
      yield* Fiber.join(second)
      expect([dials, (yield* held.text).length]).toEqual([3, 2_000_000])
    })
  )

  it.live("counts connections and bodies", () =>
    Effect.gen(function* () {
      // The rest of a body is sent only once its reader has stopped, or it could be complete with nothing to drain.
      let open!: Http.ServerResponse
      const { url } = yield* httpServer((request, response) =>
        request.url === "/whole" ? response.end("a") : (open = response).write("a")
      )
      const client = yield* makeClient({ maxConnections: 1, drain: { timeout: "1 minute" } })
      for (const size of [1000, 2_000_000]) {
        yield* DROPS["part-read"](client, url)
        open.end(Buffer.alloc(size))
      }
      yield* textOf(client.get(`${url}/whole`))
      const counts = yield* Effect.forEach(Object.entries(Http1Client.metrics), ([name, metric]) =>
        Effect.map(Metric.value(metric), ({ count }) => [name, count])
      )
      expect(Object.fromEntries(counts)).toEqual({
        connectionsOpened: 2,
        connectionsReused: 1,
        bodiesDrained: 1,
        bodiesAborted: 1
      })
    }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
  )
})

describe("a stale connection", () => {
  const stream = HttpBody.stream(Stream.make(bytes("a")), "a/b", 1)

  it.live.each([
    ["get", undefined, "", true],
    ["put", HttpBody.text("a"), "", true],
    ["post", HttpBody.text("a"), "", false],
    ["put", stream, "", false],
    ["get", undefined, "HTTP/1.1 2", false]
  ] as const)("%s, case %#", ([method, body, lastWords, isRetried]) =>
    Effect.gen(function* () {
      const { sockets, url } = yield* rawServer((socket, _, index) =>
        index === 0 ? socket.write(OK + sized("hi")) : socket.end(lastWords)
      )
      const client = yield* makeClient()
      yield* Effect.all([textOf(client.get(url)), textOf(client.get(url))], { concurrency: 2 })
      expect(yield* Effect.isSuccess(textOf(client[method](url, { body })))).toBe(isRetried)
      expect(sockets).toHaveLength(isRetried ? 3 : 2)
    })
  )

  it.live("is retried once, and a new one never", () =>
    Effect.gen(function* () {
      let requests = 0
      const { url } = yield* rawServer((socket) =>
        requests++ === 0 ? socket.write(OK + sized("")) : socket.resetAndDestroy()
      )
      const client = yield* makeClient({ maxConnections: 1 })
      yield* client.get(url)
      expect([yield* Effect.isFailure(client.get(url)), requests]).toEqual([true, 3])
      expect([yield* Effect.isFailure(client.get(url)), requests]).toEqual([true, 4])
    })
  )
})
