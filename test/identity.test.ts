// Effect hashes errors when it merges failures, and an error may hold any of these.
import { expect, it } from "@effect/vitest"
import { Effect, Equal, Fiber, Hash } from "effect"
import { ByteSource, Head } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpClient, HttpServerRequest, HttpServerResponse } from "effect/http"
import { serveApp } from "./support/ourLayer.ts"
import { HOST, httpServer, ourServer } from "./support/peers.ts"
import { bytes } from "./support/wire.ts"

const isHashable = (value: unknown) => Hash.hash({ value }) === Hash.hash({ value })

it.live("two failed reads of one response stay typed failures while other requests are under way", () =>
  Effect.gen(function* () {
    const { sockets, url } = yield* httpServer((_, response) => response.write("a"))
    const responses = [yield* HttpClient.get(url), yield* HttpClient.get(url)]
    yield* Effect.forkChild(responses[0].text)
    const reading = yield* Effect.forkChild(Effect.all([responses[1].text, responses[1].text], { concurrency: 2 }))
    yield* Effect.andThen(
      Effect.yieldNow,
      Effect.sync(() => sockets[1].destroy())
    )
    const { cause } = (yield* Fiber.await(reading)) as any
    expect(cause.reasons.filter((reason: any) => reason._tag !== "Interrupt")).toMatchObject([{ _tag: "Fail" }])
    expect([responses.map(isHashable), Equal.equals(responses[0], responses[1])]).toEqual([[true, true], false])
  }).pipe(Effect.provide(NodeHttp1Client.layer))
)

it.live("the requests of both servers can be hashed", () =>
  Effect.gen(function* () {
    const port = yield* serveApp(
      Effect.map(HttpServerRequest.HttpServerRequest, (request) => HttpServerResponse.text(String(isHashable(request))))
    )
    const { url } = yield* ourServer((request) =>
      Effect.succeed({ head: Head.response({ status: 200 }), body: String(isHashable(request)) })
    )
    for (const origin of [`http://${HOST}:${port}`, url])
      expect(yield* (yield* HttpClient.get(origin)).text).toBe("true")
  }).pipe(Effect.provide(NodeHttp1Client.layer))
)

it.effect("two sources over the same bytes are not equal", () =>
  Effect.gen(function* () {
    const [one, two] = yield* Effect.all(Array(2).fill(ByteSource.fromBytes(bytes("a"))))
    expect([Equal.equals(one, two), Equal.equals(one, one)]).toEqual([false, true])
  })
)
