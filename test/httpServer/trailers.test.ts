import { NodeHttpServerRequest } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { type Fields, Http1Server } from "effect-http1"
import { HttpMiddleware, HttpServerRequest, HttpServerResponse } from "effect/http"
import { gunzipSync } from "node:zlib"
import { eventually, rawClient } from "../support/peers.ts"
import { bytes, decode } from "../support/wire.ts"
import { ask, serve, streamOf, theirs, wire } from "./support.ts"

const SUM: Fields.Fields = [["X-Sum", "1"]]
const HEADERS = { headers: { "content-type": "text/plain" } }

const RESPONSES = {
  text: HttpServerResponse.text("hello"),
  raw: HttpServerResponse.raw("hello", HEADERS),
  stream: HttpServerResponse.stream(streamOf("hel", "lo"), HEADERS),
  "sized stream": HttpServerResponse.stream(streamOf("hel", "lo"), { ...HEADERS, contentLength: 5 })
}

const replyTo = Effect.fnUntraced(function* (handler: Parameters<typeof serve>[0], request = wire("GET /")) {
  return yield* ask(yield* serve(handler), request)
})

const messageIn = (reply: string) => Effect.promise(async () => (await decode(reply)).messages[0])

for (const [name, response] of Object.entries(RESPONSES)) {
  it.live(`trailers follow a ${name} body through later headers and compression`, () =>
    Effect.gen(function* () {
      const trailed = response.pipe(
        Http1Server.withTrailers(Effect.succeed(SUM)),
        HttpServerResponse.setHeader("a", "1"),
        HttpServerResponse.setStatus(201),
        Http1Server.withTrailers(Effect.succeed([["B", "2"]] as const))
      )
      const handler = HttpMiddleware.compression({ minSize: 1 })(Effect.succeed(trailed))
      const plain = yield* replyTo(handler)
      const trailers = [...SUM, ["B", "2"]]
      expect(plain).not.toMatch(/content-length/i)
      expect(yield* messageIn(plain)).toMatchObject({ body: "hello", trailers })
      const packed = yield* messageIn(yield* replyTo(handler, wire("GET /", ["Accept-Encoding: gzip"])))
      expect([String(gunzipSync(bytes(packed.body))), packed.trailers]).toEqual(["hello", trailers])
      expect(yield* replyTo(Effect.succeed(response))).not.toContain("X-Sum")
    })
  )
}

it.live("the Effect runs after the body, even one that is empty", () =>
  Effect.gen(function* () {
    let size = 0
    const counted = Stream.tap(streamOf("hel", "lo"), (piece) => Effect.sync(() => (size += piece.length)))
    const trailers = Effect.sync((): Fields.Fields => [["Size", String(size)]])
    for (const response of [HttpServerResponse.stream(counted), HttpServerResponse.empty({ status: 200 })]) {
      expect(yield* replyTo(Effect.succeed(Http1Server.withTrailers(response, trailers)))).toMatch(
        /\n0\r\nSize: 5\r\n\r\n$/
      )
    }
    expect(yield* replyTo(Effect.succeed(HttpServerResponse.empty({ status: 200 })))).toContain("Content-Length: 0")
  })
)

it.live("a failure, or a field that may not be a trailer, cuts the response", () =>
  Effect.gen(function* () {
    const names = ["Content-Length", "transfer-encoding", "Set-Cookie", "Content-Type", "Connection", "Trailer", "a b"]
    const refused = [...names.map((name) => [[name, "1"]]), [["a", "1\r\nb: 2"]], { a: "1" }, undefined]
    for (const trailers of [Effect.fail("no"), Effect.die("no"), ...refused.map(Effect.succeed)]) {
      const response = Http1Server.withTrailers(RESPONSES.text, trailers as any)
      expect(yield* replyTo(Effect.succeed(response))).toMatch(/\r\n\r\n5\r\nhello\r\n$/)
    }
  })
)

it.live("the Effect does not run where trailers cannot go", () =>
  Effect.gen(function* () {
    const trailed = Http1Server.withTrailers(RESPONSES.text, Effect.die("it ran"))
    const handler = Effect.succeed(trailed)
    expect(yield* replyTo(handler, "GET / HTTP/1.0\r\n\r\n")).toMatch(/Content-Length: 5\r\n[^]*\r\nhello$/)
    expect(yield* replyTo(handler, wire("HEAD /"))).toMatch(/^HTTP\/1.1 200 [^]*close\r\n\r\n$/)
    expect(yield* replyTo(Effect.succeed(HttpServerResponse.setStatus(trailed, 304)))).toMatch(
      /^HTTP\/1.1 304 [^]*close\r\n\r\n$/
    )
    expect(yield* ask(yield* serve(handler, theirs()), wire("GET /"))).toMatch(/\r\n\r\nhello$/)
  })
)

it.live("a client that leaves interrupts an Effect that waits", () =>
  Effect.gen(function* () {
    let isInterrupted = false
    const waiting = Effect.onInterrupt(Effect.never, () => Effect.sync(() => (isInterrupted = true)))
    const client = yield* rawClient(yield* serve(Effect.succeed(Http1Server.withTrailers(RESPONSES.text, waiting))))
    yield* Effect.andThen(client.send(wire("GET /")), client.until("hello"))
    expect(isInterrupted).toBe(false)
    client.socket.destroy()
    yield* eventually(() => isInterrupted)
  })
)

it.live("trailers follow a response that goes out through Node's response object", () =>
  Effect.gen(function* () {
    for (const response of Object.values(RESPONSES)) {
      const handler = Effect.map(HttpServerRequest.HttpServerRequest, (request) => {
        NodeHttpServerRequest.toServerResponse(request).setHeader("a", "1")
        return Http1Server.withTrailers(response, Effect.succeed(SUM))
      })
      expect(yield* messageIn(yield* replyTo(handler))).toMatchObject({ body: "hello", trailers: SUM })
    }
  })
)
