// What an app that changes only its layer relies on.
import { describe, expect, it } from "@effect/vitest"
import { ByteSize, Effect, Option, Ref, Schema, Stream } from "effect"
import { Http1Client, Policy } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import {
  HttpBody,
  HttpClient,
  HttpClientRequest,
  HttpClientResponse,
  HttpIncomingMessage,
  UrlParams
} from "effect/http"
import { HttpApi, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { Socket } from "effect/socket"
import * as Http from "node:http"
import { join } from "node:path"
import { Readable } from "node:stream"
import { gzipSync } from "node:zlib"
import { eventually, httpServer, listen, rawServer } from "../support/peers.ts"
import { bytes, CHUNKED, collect, OK, sized, text } from "../support/wire.ts"
import { mirror, replying, tempFolder, test } from "./support.ts"

const form = (size: number) => {
  const data = new FormData()
  data.append("file", new Blob(["x".repeat(size)]), "a.txt")
  return data
}

describe("request bodies", () => {
  const sizedAs = (length: number, more = {}) => ({ "content-length": String(length), ...more })
  const chunked = { "transfer-encoding": "chunked" }
  const multipart = { "content-type": expect.stringContaining("boundary=") }
  const KINDS: Array<[string, () => HttpBody.HttpBody, unknown, object]> = [
    ["empty", () => HttpBody.empty, "", sizedAs(0)],
    ["text", () => HttpBody.text("é"), "é", sizedAs(2, { "content-type": "text/plain" })],
    ["stream", () => HttpBody.stream(Stream.make(bytes("a"), bytes("b"))), "ab", chunked],
    ["sized stream", () => HttpBody.stream(Stream.make(bytes("ab")), "a/b", 2), "ab", sizedAs(2)],
    [
      "form",
      () => HttpBody.formData(form(3)),
      expect.stringContaining("\r\nxxx\r\n"),
      { ...multipart, "content-length": expect.any(String) }
    ],
    [
      "large form",
      () => HttpBody.formData(form(17_000_000)),
      expect.stringContaining("xxx\r\n--"),
      { ...multipart, "content-length": expect.any(String) }
    ],
    ["raw string", () => HttpBody.raw("ab"), "ab", sizedAs(2)],
    ["raw view", () => HttpBody.raw(new DataView(bytes("abc").buffer, 1)), "bc", sizedAs(2)],
    ["raw buffer", () => HttpBody.raw(bytes("ab").buffer), "ab", sizedAs(2)],
    [
      "raw params",
      () => HttpBody.raw(new URLSearchParams({ a: "b" })),
      "a=b",
      { "content-type": expect.stringContaining("urlencoded") }
    ],
    ["raw blob", () => HttpBody.raw(new Blob(["ab"], { type: "a/b" })), "ab", sizedAs(2, { "content-type": "a/b" })],
    ["raw web stream", () => HttpBody.raw(new Blob(["ab"]).stream()), "ab", chunked],
    ["raw Node stream", () => HttpBody.raw(Readable.from(["a", Buffer.from("b")])), "ab", chunked]
  ]
  for (const [name, make, body, headers] of KINDS) {
    test(name, function* () {
      const { url } = yield* httpServer(mirror)
      const response = yield* HttpClient.post(`${url}/a b#c`, { body: make(), urlParams: { q: "1" } })
      expect(yield* response.json).toMatchObject({
        method: "POST",
        url: "/a%20b?q=1",
        body,
        headers: { host: url.slice(7), ...headers }
      })
    })
  }
})

describe("responses", () => {
  test("every accessor works, and collected ones work again", function* () {
    const head = `${OK}Content-Type: application/x-www-form-urlencoded\r\nSet-Cookie: a=1; Expires=Wed, 01 Jan 2098 00:00:00 GMT\r\nSet-Cookie: b=2\r\n`
    const url = yield* replying(head + sized("?k=v"))
    const response = yield* HttpClient.get(`${url}/#x`)
    expect([response.status, response.url, response.request.method, response.headers["content-length"]]).toEqual([
      200,
      `${url}/`,
      "GET",
      "4"
    ])
    expect(response.cookies.cookies.map(({ name }: any) => name)).toEqual(["a", "b"])
    expect(yield* Effect.all([response.text, response.text], { concurrency: 2 })).toEqual(["?k=v", "?k=v"])
    expect(text(new Uint8Array(yield* response.arrayBuffer))).toBe("?k=v")
    expect(UrlParams.toRecord(yield* response.urlParamsBody)).toEqual({ "?k": "v" })
    expect([...(yield* response.formData).values()]).toEqual(["v"])
    expect(yield* collect(response.stream)).toBe("?k=v")
    expect((yield* Effect.flip(response.json)).reason._tag).toBe("DecodeError")
    expect((yield* Effect.flip(response.upgrade)).reason._tag).toBe("StatusCodeError")
    expect(response.toJSON()).toMatchObject({ status: 200 })
  })

  test("a streamed body is never read again as empty", function* () {
    const response = yield* HttpClient.get(yield* replying(OK + sized("hi")))
    expect(yield* collect(response.stream)).toBe("hi")
    expect((yield* Effect.flip(response.text)).cause).toMatchObject({ _tag: "BodyClosed" })
    expect((yield* Effect.flip(collect(response.stream))).cause).toMatchObject({ _tag: "BodyClosed" })
  })

  test("redirects carry cookies, on one connection", function* () {
    const { sockets, url } = yield* httpServer((request, response) =>
      request.url === "/"
        ? response.writeHead(303, { location: "/next", "set-cookie": "a=1" }).end("moved")
        : mirror(request, response)
    )
    const client = (yield* HttpClient.HttpClient).pipe(
      HttpClient.withCookiesRef(yield* Ref.make<any>([])),
      HttpClient.followRedirects()
    )
    const response = yield* client.post(url, { body: HttpBody.text("data") })
    expect(yield* response.json).toMatchObject({ method: "GET", url: "/next", body: "", headers: { cookie: "a=1" } })
    expect(sockets).toHaveLength(1)
  })

  const GZIPPED = text(gzipSync("hi"))
  test("content codings are asked for and undone, and an unknown one is left", function* () {
    const { url } = yield* httpServer(mirror)
    expect(yield* (yield* HttpClient.get(url)).json).toMatchObject({
      headers: { "accept-encoding": "gzip, deflate, br, zstd" }
    })
    const gzip = yield* replying(`${OK}Content-Encoding: gzip\r\n${sized(GZIPPED)}`)
    expect([yield* (yield* HttpClient.get(gzip)).text, yield* collect((yield* HttpClient.get(gzip)).stream)]).toEqual([
      "hi",
      "hi"
    ])
    expect(yield* (yield* HttpClient.get(yield* replying(`${OK}Content-Encoding: utf-8\r\n${sized("hi")}`))).text).toBe(
      "hi"
    )
  })

  test(
    "decompression can be turned off",
    function* () {
      const response = yield* HttpClient.get(yield* replying(`${OK}Content-Encoding: gzip\r\n${sized(GZIPPED)}`))
      expect(yield* collect(response.stream)).toBe(GZIPPED)
    },
    { decompress: false }
  )

  test("MaxBodySize is honoured", function* () {
    const response = yield* HttpClient.get(yield* replying(OK + sized("abc")))
    const limited = Effect.provideService(response.text, HttpIncomingMessage.MaxBodySize, ByteSize.bytes(2))
    expect((yield* Effect.flip(limited)).cause).toMatchObject({ _tag: "LimitExceeded", max: 2 })
  })

  test("HttpApiClient works", function* () {
    const success = Schema.Struct({ url: Schema.String, body: Schema.String })
    const endpoint = HttpApiEndpoint.post("save", "/notes", { payload: Schema.Struct({ n: Schema.Int }), success })
    const api = HttpApi.make("api").add(HttpApiGroup.make("notes").add(endpoint))
    const { url } = yield* httpServer((request, response) =>
      mirror(request, response.setHeader("content-type", "application/json"))
    )
    const client = yield* HttpApiClient.make(api, { baseUrl: url })
    expect(yield* client.notes.save({ payload: { n: 1 } })).toEqual({ url: "/notes", body: '{"n":1}' })
  })

  test(
    "details give what Effect's response leaves out",
    function* () {
      const url = yield* replying(
        `HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 Fine\r\nX-a : 1\r\n${CHUNKED}2 \r\nhi\r\n0\r\nX-Sum: 9\r\n\r\n`
      )
      const response = yield* HttpClient.get(url)
      const details = Option.getOrThrow(Http1Client.details(response))
      expect(yield* details.trailers).toEqual([["X-Sum", "9"]])
      expect(details).toMatchObject({
        head: {
          reason: "Fine",
          fields: [
            ["X-a", "1"],
            ["Transfer-Encoding", "chunked"]
          ]
        },
        interim: [{ status: 103 }],
        repairs: ["spaceBeforeColon", "spaceAfterChunkSize"]
      })
      expect(yield* response.text).toBe("hi")
      expect(Http1Client.details(HttpClientResponse.fromWeb(response.request, new Response()))).toEqual(Option.none())
    },
    { policy: Policy.tolerant }
  )

  test(
    "an upgrade hands over the connection, and frees its slot",
    function* () {
      const { open, url } = yield* rawServer((socket, head) =>
        socket.write(head.includes("upgrade") ? "HTTP/1.1 101 x\r\n\r\nearly" : OK + sized(""))
      )
      yield* Effect.scoped(
        Effect.gen(function* () {
          const response = yield* HttpClient.get(url, { headers: { upgrade: "x", connection: "upgrade" } })
          const pull = yield* Socket.readerBytes(yield* response.upgrade)
          expect((yield* HttpClient.get(url)).status).toBe(200)
          expect(text((yield* pull)[0])).toBe("early")
        })
      )
      yield* eventually(() => open() === 1)
    },
    { maxConnections: 1, keepAliveTimeout: Infinity }
  )
})

describe("our error is the cause of Effect's", () => {
  const failure = (effect: Effect.Effect<unknown, any, any>) =>
    Effect.map(Effect.flip(effect), (error) => `${error.reason._tag} ${error.cause?._tag ?? error.cause}`)

  test("for each way to fail", function* () {
    const { sockets, url } = yield* httpServer(mirror)
    expect(yield* failure(HttpClient.get(url, { headers: { a: "b\r\nc: d" } }))).toBe("EncodeError InvalidMessage")
    expect(yield* failure(HttpClient.post(url, { body: HttpBody.raw(5) }))).toBe("EncodeError InvalidMessage")
    expect(yield* failure(HttpClient.get(url.replace("http", "ftp")))).toBe("InvalidUrlError undefined")
    expect(sockets).toHaveLength(0)
    expect(yield* failure(HttpClient.post(url, { body: HttpBody.stream(Stream.fail("mine")) }))).toBe(
      "EncodeError mine"
    )
    const short = HttpBody.stream(Stream.make(bytes("a")), "a/b", 2)
    expect(yield* failure(HttpClient.post(url, { body: short }))).toBe("EncodeError BodyLengthMismatch")
    expect(yield* failure(HttpClient.get(yield* replying("junk\r\n")))).toBe("TransportError MalformedHead")
    const cut = yield* rawServer((socket) => socket.end(`${OK}Content-Length: 9\r\n\r\nhi`))
    expect(yield* failure((yield* HttpClient.get(cut.url)).text)).toBe("DecodeError UnexpectedEnd")
    const reset = yield* rawServer((socket) => socket.write(`${OK}\r\npart`, () => socket.resetAndDestroy()))
    expect(yield* failure(Effect.flatMap(HttpClient.get(reset.url), (response) => response.text))).toMatch(
      / SocketError$/
    )
    const gone = yield* Effect.scoped(httpServer(mirror))
    expect((yield* Effect.flip(HttpClient.get(gone.url))).message).toContain("ECONNREFUSED")
  })
})

it.live("talks over a Unix socket", () =>
  Effect.gen(function* () {
    const socketPath = join(yield* tempFolder, "socket")
    yield* listen(Http.createServer(mirror), socketPath)
    const asked = Effect.flatMap(
      HttpClient.execute(HttpClientRequest.get("http://localhost/v1")),
      (response) => response.json
    )
    expect(yield* Effect.provide(asked, NodeHttp1Client.layerWith({ socketPath }))).toMatchObject({
      url: "/v1",
      headers: { host: "localhost" }
    })
  })
)
