import { NodeHttpClient } from "@effect/platform-node"
import { expect } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { type Fields, Http1Client } from "effect-http1"
import { HttpBody, HttpClient, HttpClientRequest } from "effect/http"
import { buffer } from "node:stream/consumers"
import { gunzipSync } from "node:zlib"
import { eventually, httpServer } from "../support/peers.ts"
import { bytes } from "../support/wire.ts"
import { jsonOf, test } from "./support.ts"

const SUM = Effect.succeed<Fields.Fields>([["X-Sum", "1"]])

const listening = Effect.gen(function* () {
  const cuts: Array<unknown> = []
  const { url } = yield* httpServer(async (request, response) => {
    const { headers, url: path } = request
    const all = await buffer(request).catch((error) => void cuts.push(error))
    if (all === undefined) return
    if (path !== "/") return void response.writeHead(Number(path!.slice(1)), { location: "/" }).end()
    const body = String(headers["content-encoding"] ? gunzipSync(all) : all)
    response.end(JSON.stringify([headers["transfer-encoding"], headers["content-length"], body, request.rawTrailers]))
  })
  return { url, cuts }
})

const BODIES = [
  HttpBody.text("hello"),
  HttpBody.raw("hello"),
  HttpBody.stream(Stream.succeed(bytes("hello")), "a/b", 5)
]

test("trailers follow any body, through later headers, compression and a 307", function* () {
  const { url } = yield* listening
  const client = HttpClient.followRedirects(yield* HttpClient.HttpClient)
  for (const body of BODIES) {
    const request = HttpClientRequest.put(`${url}/307`, { body }).pipe(
      Http1Client.withTrailers(SUM),
      HttpClientRequest.acceptJson
    )
    const compress = HttpClientRequest.compressBody("gzip", { minSize: 1 })
    const packedFirst = Http1Client.withTrailers(yield* compress(HttpClientRequest.put(url, { body })), SUM)
    for (const sent of [request, yield* compress(request), packedFirst]) {
      expect(yield* jsonOf(client.execute(sent))).toEqual(["chunked", null, "hello", ["X-Sum", "1"]])
    }
  }
})

test("trailers are dropped with a body that a 303 drops, or that the app replaces", function* () {
  const { url } = yield* listening
  const client = HttpClient.followRedirects(yield* HttpClient.HttpClient)
  const request = Http1Client.withTrailers(HttpClientRequest.post(`${url}/303`, { body: BODIES[0] }), SUM)
  expect(yield* jsonOf(client.execute(request))).toEqual([null, null, "", []])
  const replaced = request.pipe(HttpClientRequest.setUrl(url), HttpClientRequest.bodyText("new"))
  expect(yield* jsonOf(client.execute(replaced))).toEqual([null, "3", "new", []])
})

test("the Effect runs after the body, for each attempt", function* () {
  const { url } = yield* listening
  let size = 0
  const body = HttpBody.stream(
    Stream.tap(Stream.succeed(bytes("hello")), (piece) => Effect.sync(() => (size += piece.length)))
  )
  const request = Http1Client.withTrailers(
    HttpClientRequest.post(url, { body }),
    Effect.sync(() => [["Size", String(size)]] as const)
  )
  for (const expected of ["5", "10"])
    expect((yield* jsonOf(HttpClient.execute(request)))[3]).toEqual(["Size", expected])
})

test("a failure, or a field that may not be a trailer, cuts the request and is the cause of an EncodeError", function* () {
  const { cuts, url } = yield* listening
  const failing = (trailers: Effect.Effect<Fields.Fields, unknown>) =>
    Effect.flip(
      HttpClient.execute(Http1Client.withTrailers(HttpClientRequest.post(url, { body: BODIES[0] }), trailers))
    )
  expect((yield* failing(Effect.fail("no"))).reason).toMatchObject({ _tag: "EncodeError", cause: "no" })
  const { reason } = yield* failing(Effect.succeed([["Host", "b.test"]]))
  expect(reason).toMatchObject({ _tag: "EncodeError", cause: { _tag: "InvalidMessage", text: "Host" } })
  yield* eventually(() => cuts.length === 2)
})

test("another client sends the body without its trailers", function* () {
  const { url } = yield* listening
  for (const layer of [NodeHttpClient.layerUndici, NodeHttpClient.layerNodeHttp, NodeHttpClient.layerFetch]) {
    // Only undici takes a raw body that is a stream.
    for (const body of layer === NodeHttpClient.layerUndici ? BODIES : BODIES.slice(0, 2)) {
      const request = Http1Client.withTrailers(HttpClientRequest.put(url, { body }), SUM)
      expect((yield* Effect.provide(jsonOf(HttpClient.execute(request)), layer)).slice(2)).toEqual(["hello", []])
    }
  }
})
