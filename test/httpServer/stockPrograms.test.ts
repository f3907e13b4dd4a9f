// Programs that are written for the stock layer, and lean on more than its answers.
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Layer, Scope, Stream } from "effect"
import { NodeHttp1Server } from "effect-http1/node"
import { HttpClient, HttpServer, HttpServerRequest, HttpServerResponse } from "effect/http"
import { eventually, rawClient } from "../support/peers.ts"
import { seeded } from "../support/random.ts"
import { split } from "../support/wire.ts"
import { ask, FORM, formOf, OTHER_PROTOCOL, ours, serve, statusesIn, wire } from "./support.ts"

const READS = {
  text: (request: HttpServerRequest.HttpServerRequest) => Effect.map(request.text, ({ length }) => length),
  stream: (request: HttpServerRequest.HttpServerRequest) =>
    Stream.runFold(
      Stream.tap(request.stream, () => Effect.sleep(1)),
      () => 0,
      (size, { length }) => size + length
    )
}

for (const [fields, length, statuses] of [
  [[], 200_000, [202, 202]],
  [[], 500_000, [202, 202]],
  [["Connection: close"], 200_000, [202]]
] as Array<[Array<string>, number, Array<number>]>) {
  it.live.each(Object.entries(READS))(
    `a fiber keeps the body's %s after a 202, of ${length} bytes with [${fields}]`,
    ([, read]) =>
      Effect.gen(function* () {
        const size = yield* Deferred.make<number, unknown>()
        const app = HttpServerRequest.HttpServerRequest.use((request) =>
          Effect.as(
            request.method === "GET"
              ? Effect.void
              : Effect.forkDetach(Deferred.complete(size, read(request)), { startImmediately: true }),
            HttpServerResponse.empty({ status: 202 })
          )
        )
        const client = yield* rawClient(yield* serve(app, ours({ drain: { timeout: 1 } })))
        const request = wire("PUT /", fields, "x".repeat(length))
        yield* Effect.andThen(client.send(request.slice(0, 1000)), client.until("202"))
        yield* Effect.delay(client.send(request.slice(1000) + wire("GET /", ["Connection: close"])), 20)
        expect(yield* Deferred.await(size)).toBe(length)
        expect(statusesIn(yield* client.untilClosed)).toEqual(statuses)
      })
  )
}

const parking = HttpServerRequest.HttpServerRequest.use(({ stream }) =>
  Effect.as(
    Effect.forkDetach(
      Stream.runForEach(stream, () => Effect.never),
      { startImmediately: true }
    ),
    HttpServerResponse.empty({ status: 202 })
  )
)

it.live.each([
  ["a large body", wire("PUT /", [], "x".repeat(500_000)).slice(0, 1000)],
  ["chunks", wire("PUT /", ["Transfer-Encoding: chunked"], "1\r\na\r\n")]
] as const)("a reader that stops pulling %s ends its connection", ([, request]) =>
  Effect.gen(function* () {
    const client = yield* rawClient(yield* serve(parking, ours({ idleTimeout: 100 })))
    yield* client.send(request)
    const received = yield* client.untilClosed
    expect([statusesIn(received), received.includes("Connection: close")]).toEqual([[202], false])
  })
)

it.live("a reader that stops pulling a small body does not hold up the next request", () =>
  Effect.gen(function* () {
    const client = yield* rawClient(yield* serve(parking))
    const request = wire("PUT /", [], "x".repeat(100_000))
    yield* Effect.andThen(client.send(request.slice(0, 1000)), client.until("202"))
    yield* client.send(request.slice(1000) + wire("GET /", ["Connection: close"]))
    expect(statusesIn(yield* client.untilClosed)).toEqual([202, 202])
  })
)

it.live("a client that leaves behind 120 KB of unread body interrupts its handler", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    const waiting = Effect.onInterrupt(Effect.never, () => Effect.sync(() => seen.push("interrupted")))
    const { send, socket } = yield* rawClient(yield* serve(Effect.interruptible(waiting)))
    yield* Effect.andThen(send(wire("PUT /", [], "x".repeat(120_000))), Effect.sleep(20))
    socket.destroy()
    yield* eventually(() => seen.length > 0)
    expect(seen).toEqual(["interrupted"])
  })
)

it.live("closing one of two serves tells its upgraded connections to go", () =>
  Effect.gen(function* () {
    const server = yield* NodeHttp1Server.make({ host: "127.0.0.1", port: 0 })
    const scope = yield* Scope.fork(yield* Effect.scope)
    const upgrading = HttpServerRequest.HttpServerRequest.use(({ upgrade }) =>
      Effect.flatMap(
        Effect.flatMap(upgrade, ({ reader }) => reader),
        ({ pull }) => Effect.ignore(Effect.forever(pull))
      )
    )
    yield* server.serve(Effect.succeed(HttpServerResponse.empty()))
    yield* Scope.provide(server.serve(Effect.as(upgrading, HttpServerResponse.empty())), scope)
    const client = yield* rawClient((server.address as any).port)
    yield* Effect.andThen(client.send(wire("GET /", OTHER_PROTOCOL)), client.until("101"))
    yield* Effect.forkScoped(Scope.close(scope, Exit.void))
    expect(statusesIn(yield* client.untilClosed)).toEqual([101])
  })
)

it.effect.each([
  ["in memory", HttpServerResponse.uint8Array(new Uint8Array(10_000_000))],
  ["streamed", HttpServerResponse.stream(Stream.forever(Stream.succeed(new Uint8Array(100_000))))]
] as const)("layerTest ends under TestClock with a large response %s left unread", ([, response]) =>
  Effect.gen(function* () {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const app = Layer.provideMerge(HttpServer.serve(Effect.succeed(response)), NodeHttp1Server.layerTest)
    const { status } = yield* Effect.provide(HttpClient.get("/"), yield* Layer.buildWithScope(app, scope))
    const began = performance.now()
    yield* Scope.close(scope, Exit.void)
    expect(status).toBe(200)
    // A server that waited for the reader would end too, but only after the 20 seconds of gracefulShutdownTimeout.
    expect(performance.now() - began).toBeLessThan(15_000)
  })
)

it.live.each([true, false])("closing one of two serves leaves the other, with preemptive shutdown %s", (isOn) =>
  Effect.gen(function* () {
    const server = yield* NodeHttp1Server.make({ host: "127.0.0.1", port: 0, disablePreemptiveShutdown: !isOn })
    const answer = Effect.map(ask((server.address as any).port, wire("GET /")), (text) => text.split("\r\n").at(-1))
    const scopes = yield* Effect.forEach(["first", "second", "third"], (name) =>
      Effect.tap(Effect.flatMap(Effect.scope, Scope.fork), (scope) =>
        Scope.provide(server.serve(Effect.succeed(HttpServerResponse.text(name))), scope)
      )
    )
    const after = (index: number) => Effect.andThen(Scope.close(scopes[index], Exit.void), answer)
    expect([yield* answer, yield* after(1), yield* after(2)]).toEqual(["third", "third", "first"])
  })
)

it.live("a form whose parts are read side by side is whole at any split", () =>
  Effect.gen(function* () {
    const random = seeded(1)
    const sizeOf = (part: any) =>
      part._tag === "File" ? Effect.map(part.contentEffect, ({ length }: any) => length) : Effect.succeed(0)
    const app = HttpServerRequest.HttpServerRequest.use(({ multipartStream }) =>
      Effect.map(Stream.runCollect(Stream.mapEffect(multipartStream, sizeOf, { concurrency: 4 })), (sizes) =>
        HttpServerResponse.text(sizes.join())
      )
    )
    const port = yield* serve(app as any)
    const form = formOf(["a", "x".repeat(200_000), "a.txt"], ["b", "hi"], ["c", "y".repeat(140_000), "c.txt"])
    for (let round = 0; round < 40; round++) {
      const { socket, untilClosed } = yield* rawClient(port)
      for (const read of split(wire("PUT /", [FORM, "Connection: close"], form), () => 1 + random.int(200_000))) {
        socket.write(read)
        yield* Effect.replicateEffect(Effect.yieldNow, random.int(4))
      }
      expect((yield* untilClosed).split("\r\n").at(-1)).toBe("200000,0,140000")
    }
  })
)
