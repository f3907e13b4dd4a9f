// What a request gives beyond NodeHttpServer's.
import { expect, it } from "@effect/vitest"
import { Effect, Latch, Option, Stream } from "effect"
import { Head, Http1Server, Policy } from "effect-http1"
import { HttpServerRequest, HttpServerResponse as Response } from "effect/http"
import * as Tls from "node:tls"
import { certify } from "../support/certificate.ts"
import { HOST, rawClient } from "../support/peers.ts"
import { collect } from "../support/wire.ts"
import { ask, OTHER_PROTOCOL, ours, serve, statusesIn, wire } from "./support.ts"
import { echo } from "./app.ts"

type Request = HttpServerRequest.HttpServerRequest

const detailsOf = (request: Request) => Option.getOrThrow(Http1Server.details(request))
const WITH_TRAILER = wire("POST /", ["Transfer-Encoding: chunked"], "2\r\nab\r\n2\r\ncd\r\n0\r\nX-Sum: 4\r\n\r\n")

/** What `look` finds in a request, or the cause of its failure. */
const found = (sent: string, look: (request: Request) => Effect.Effect<unknown, any, any>, server = ours()) =>
  Effect.gen(function* () {
    const handler = Effect.flatMap(HttpServerRequest.HttpServerRequest, look).pipe(
      Effect.catch((error) => Effect.succeed(`${error.cause._tag} ${error.cause.reason}`)),
      Effect.map(Response.jsonUnsafe)
    )
    return JSON.parse((yield* ask(yield* serve(handler, server), sent)).split("\r\n\r\n").at(-1)!)
  })

it.live("has its raw head and its repairs, in a modified view too", () =>
  Effect.gen(function* () {
    const sent = wire(
      "POST http://b.test/a",
      ["X-a: 1", "x-A: 2", " more", "Transfer-Encoding: chunked"],
      "1 \r\na\r\n0\r\n\r\n"
    )
    const look = (request: Request) => {
      const details = detailsOf(request.modify({ url: "/other" }))
      const before = details.repairs
      return Effect.map(request.text, () => [
        details.head.target,
        details.head.fields.slice(2, 4),
        before,
        details.repairs
      ])
    }
    expect(yield* found(sent, look, ours({ policy: Policy.tolerant }))).toEqual([
      "http://b.test/a",
      [
        ["X-a", "1"],
        ["x-A", "2 more"]
      ],
      ["foldedField"],
      ["foldedField", "spaceAfterChunkSize"]
    ])
  })
)

it("has no details if it came from elsewhere", () => {
  expect(Http1Server.details(HttpServerRequest.fromWeb(new Request("http://a.test")))).toEqual(Option.none())
})

it.live("gives its trailers before, after or without its body", () =>
  Effect.gen(function* () {
    const trailers = [["X-Sum", "4"]]
    const inTurn = (...reads: Array<(request: Request) => Effect.Effect<unknown, any>>) =>
      found(WITH_TRAILER, (request) => Effect.forEach(reads, (read) => read(request)))
    const last = (request: Request) => detailsOf(request).trailers
    expect(yield* inTurn(last, (request) => request.text, last)).toEqual([trailers, "abcd", trailers])
    expect(yield* inTurn((request) => collect(request.stream), last)).toEqual(["abcd", trailers])
    expect(yield* inTurn((request) => collect(Stream.take(request.stream, 1)), last)).toEqual(["ab", trailers])
    expect(yield* found(wire("GET /"), last)).toEqual([])
  })
)

it.live("shares what it has collected with its views and with `stream`", () =>
  Effect.gen(function* () {
    const look = (request: Request) =>
      Effect.all([request.text, request.modify({ url: "/b" }).text, collect(request.stream)])
    expect(yield* found(WITH_TRAILER, look)).toEqual(["abcd", "abcd", "abcd"])
  })
)

it.live("does not pass a streamed body off as empty", () =>
  Effect.gen(function* () {
    const again = (read: (request: Request) => Effect.Effect<unknown, any>) => (request: Request) =>
      Effect.andThen(Stream.runDrain(request.stream), read(request))
    expect(
      yield* found(
        WITH_TRAILER,
        again((request) => request.text)
      )
    ).toBe("BodyClosed Consumed")
    expect(
      yield* found(
        WITH_TRAILER,
        again((request) => collect(request.stream))
      )
    ).toBe("BodyClosed Consumed")
    expect(
      yield* found(
        wire("GET /"),
        again((request) => request.text)
      )
    ).toBe("")
  })
)

it.live("can be answered after its read has timed out", () =>
  Effect.gen(function* () {
    const look = (request: Request) => Effect.map(Effect.timeoutOption(request.text, 20), Option.isNone)
    expect(yield* found(WITH_TRAILER.slice(0, -20), look)).toBe(true)
  })
)

it.live.each(["text", "stream"])("reads a late body when `%s` is retried after a timeout", (accessor) =>
  Effect.gen(function* () {
    const timedOut = Latch.makeUnsafe()
    const handler = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) => {
      const read = accessor === "text" ? request.text : Stream.mkString(Stream.decodeText(request.stream))
      return Effect.timeoutOption(read, 5).pipe(
        Effect.andThen(timedOut.open),
        Effect.andThen(read),
        Effect.map(Response.text)
      )
    })
    const client = yield* rawClient(yield* serve(handler))
    yield* Effect.andThen(client.send(wire("POST /", [], "late").slice(0, -4)), timedOut.await)
    expect(statusesIn(yield* Effect.andThen(client.send("late"), client.until("late")))).toEqual([200])
  })
)

it.live("gives an ArrayBuffer with nothing but its own body", () =>
  Effect.gen(function* () {
    const look = (request: Request) => Effect.map(request.arrayBuffer, (buffer) => Buffer.from(buffer).toString())
    expect(yield* found(wire("POST /", [], "mine") + wire("GET /secret"), look)).toBe("mine")
  })
)

it.live("keeps a field named __proto__ as a field", () =>
  Effect.gen(function* () {
    const look = (request: Request) => Effect.succeed(Object.entries(request.headers).at(-1))
    expect(yield* found(wire("GET /", ["__proto__: a"]), look)).toEqual(["__proto__", "a"])
  })
)

it.live("sends interim responses", () =>
  Effect.gen(function* () {
    const hints = Head.response({ status: 103, reason: "Early Hints", fields: [["Link", "</a.css>; rel=preload"]] })
    const handler = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) =>
      Effect.as(detailsOf(request).sendInterim(hints), Response.text("done"))
    )
    expect(yield* ask(yield* serve(handler), wire("GET /"))).toMatch(
      /^HTTP\/1.1 103 Early Hints\r\nLink: .*200 OK.*done$/s
    )
  })
)

it.live("is upgraded after the replies that were pipelined before it, and after a chunked body", () =>
  Effect.gen(function* () {
    const handler = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) =>
      request.method === "GET" ? Effect.succeed(Response.text("plain")) : Effect.flatMap(request.upgrade, echo)
    )
    const client = yield* rawClient(yield* serve(handler))
    const upgrade = wire("POST /", [...OTHER_PROTOCOL, "Transfer-Encoding: chunked"], "1\r\na\r\n0\r\n\r\n")
    const received = yield* Effect.andThen(client.send(`${wire("GET /")}${upgrade}early`), client.until("early"))
    expect([statusesIn(received), received.split("\r\n\r\n").at(-1)]).toEqual([[200, 101], "early"])
  })
)

it.live("has its socket, and so the client's certificate", () =>
  Effect.gen(function* () {
    const { cert, key } = certify()
    const handler = Effect.map(HttpServerRequest.HttpServerRequest, ({ source }: any) =>
      Response.text(`from ${source.socket.getPeerCertificate().subject.CN}`)
    )
    const port = yield* serve(handler, ours({ tls: { cert, key, ca: cert, requestCert: true } }))
    const socket = Tls.connect({ host: HOST, port, ca: cert, cert, key }).end(wire("GET /"))
    expect((yield* Effect.promise(() => socket.toArray())).join("")).toMatch(/from test$/)
  })
)
