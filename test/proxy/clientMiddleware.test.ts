import { expect } from "@effect/vitest"
import { Context, Effect, Option, Stream } from "effect"
import { Http1Client } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import { Headers, HttpClient, HttpClientRequest, HttpServerResponse } from "effect/http"
import { httpsServer, mirror } from "../httpClient/support.ts"
import { ask, wire } from "../httpServer/support.ts"
import { certify } from "../support/certificate.ts"
import { httpServer, rawServer } from "../support/peers.ts"
import { between, lines, proxyTo, scripted, test, through } from "./support.ts"

const newBody = HttpClientRequest.bodyText("new")

const secureMirror = Effect.gen(function* () {
  const identity = certify()
  const { port } = yield* httpsServer(identity, mirror)
  return { origin: `https://127.0.0.1:${port}`, layer: NodeHttp1Client.layerWith({ tls: { ca: identity.cert } }) }
})

test("a request with a new body, sent in another context, stays exact and does not choose the TLS name", function* () {
  const moving = (client: HttpClient.HttpClient) =>
    HttpClient.transformResponse(HttpClient.mapRequest(client, newBody), Effect.setContext(Context.empty()))
  const { layer, origin } = yield* secureMirror
  const { port } = yield* proxyTo(origin, { client: through(moving, layer), preserveHost: true })
  expect(yield* ask(port, wire("PUT /a/../b", [], "up"))).toMatch(/^(?=.*"name":false)(?=.*"url":"\/a\/..\/b")/s)
})

for (const [failure, answer] of [
  ["a malformed head", "nonsense\r\n\r\n"],
  ["a refused response", lines("HTTP/1.1 200 OK", "Transfer-Encoding: unknown, chunked")]
]) {
  for (const [body, change] of Object.entries({ "its own": (request: any) => request, "a new": newBody })) {
    test(`after ${failure}, the error's request with ${body} body does not choose the TLS name`, function* () {
      const { layer, origin } = yield* secureMirror
      const { url } = yield* rawServer((socket) => socket.write(answer))
      const { port } = yield* proxyTo(url, {
        client: layer,
        preserveHost: true,
        onFailure: ({ request }) =>
          HttpClient.execute(change(HttpClientRequest.setUrl(request, origin))).pipe(
            Effect.flatMap(({ text }) => text),
            Effect.map(HttpServerResponse.text),
            Effect.orDie
          )
      })
      expect(yield* ask(port, wire("POST /"))).toContain('"name":false')
    })
  }
}

test("middleware finds no fragment in a proxied request", function* () {
  let shown = ""
  const client = through(HttpClient.tapRequest(({ hash }) => Effect.sync(() => (shown = JSON.stringify(hash)))) as any)
  yield* (yield* scripted({ client })).exchange()
  expect(shown).toBe(JSON.stringify(Option.none()))
})

const wrapping = (members: (response: any) => object) =>
  through(
    HttpClient.transformResponse(
      Effect.map((response: any) => {
        const own: any = members(response)
        return new Proxy(own, { get: (_, key) => (key in own ? own[key] : response[key]) })
      })
    )
  )

test("details and the proxy see through a wrapper that only forwards getters", function* () {
  const layer = wrapping(() => ({}))
  const { url } = yield* httpServer(mirror)
  const details = yield* Effect.provide(Effect.map(HttpClient.get(url), Http1Client.details), layer)
  expect(Option.getOrUndefined(details as any)).toMatchObject({ head: { status: 200 } })

  const { client, hears, says } = yield* between({ client: layer })
  yield* Effect.andThen(client.send(wire("GET /")), hears())
  yield* says(lines("HTTP/1.1 200 Fine", "KeeP: 1", "Transfer-Encoding: chunked") + lines("2", "up", "0", "A: 1"))
  expect(yield* client.until("\r\n0\r\n")).toMatch(/^HTTP\/1.1 200 Fine\r\nKeeP: 1\r\n/)
  yield* client.until("A: 1")
})

test("a stand-in that only keeps our response as `original` is another client's", function* () {
  const client = wrapping((original) => ({ original, upgrade: Effect.void, headers: { own: "1" } }))
  const { down } = yield* (yield* scripted({ client })).exchange(wire("GET /"), ["Secret: 1"])
  expect(down.filter((line: string) => /^(?:own|secret)/i.test(line))).toEqual(["own: 1"])
})

test("a 101 that is not passed on closes its connection under middleware too", function* () {
  const { client, farLeft, hears, says } = yield* between({
    client: through(HttpClient.mapRequest((request) => request)),
    responseFields: () => {
      throw new Error("no")
    }
  })
  yield* Effect.andThen(client.send(wire("GET /", ["Connection: Upgrade", "Upgrade: a"])), hears())
  yield* says(lines("HTTP/1.1 101 Switching Protocols", "Connection: Upgrade", "Upgrade: a"))
  expect(yield* client.until("\r\n\r\n")).toMatch(/^HTTP\/1.1 500/)
  yield* farLeft
})

const shouting = (response: any) => Stream.map(response.stream, (piece: Uint8Array) => piece.map((byte) => byte & ~32))

for (const [kind, wrap] of Object.entries({
  "a new object": (response: any, own: any) =>
    new Proxy(own, { get: (_, key) => (key in own ? own[key] : response[key]) }),
  "a Proxy": (response: any, own: any) =>
    new Proxy(response, { get: (_, key) => (key in own ? own[key] : response[key]) })
})) {
  test(`what ${kind} round our response changes is what the client gets`, function* () {
    const { url } = yield* httpServer((_, response) => response.setHeader("Secret", "1").end("quiet"))
    const replyWith = Effect.fnUntraced(function* (members: (response: any) => object) {
      const client = through(HttpClient.transformResponse(Effect.map((response) => wrap(response, members(response)))))
      return yield* ask((yield* proxyTo(url, { client })).port, wire("GET /"))
    })
    expect(yield* replyWith(({ headers }) => ({ headers: Headers.remove(headers, "secret") }))).not.toMatch(/secret/i)
    expect(yield* replyWith((response) => ({ stream: shouting(response) }))).toMatch(/\r\nQUIET$/)
  })
}

test("the error's request with both a new URL object and a new body does not choose the TLS name", function* () {
  const { layer, origin } = yield* secureMirror
  const { url } = yield* rawServer((socket) => socket.write("nonsense\r\n\r\n"))
  const { port } = yield* proxyTo(url, {
    client: layer,
    preserveHost: true,
    onFailure: ({ request }) =>
      HttpClient.execute(newBody(HttpClientRequest.setUrl(request, new URL(origin)))).pipe(
        Effect.flatMap(({ text }) => text),
        Effect.map(HttpServerResponse.text),
        Effect.orDie
      )
  })
  expect(yield* ask(port, wire("POST /"))).toContain('"name":false')
})

test("the response to a request that middleware has built anew is still passed on whole", function* () {
  const { url } = yield* rawServer((socket, head) =>
    socket.write(
      head.startsWith("POST")
        ? lines("HTTP/1.1 303 See Other", "Location: /", "Content-Length: 0")
        : `${lines("HTTP/1.1 200 OK", "Content-Length: 2")}up`
    )
  )
  for (const change of [HttpClient.followRedirects(), HttpClient.mapRequest(() => HttpClientRequest.get(url))]) {
    const around = Effect.map(({ body }: HttpServerResponse.HttpServerResponse) => HttpServerResponse.text(body._tag))
    const { port } = yield* proxyTo(url, { client: through(change), around })
    expect(yield* ask(port, wire("POST /"))).toMatch(/\r\nUint8Array$/)
  }
})

for (const [where, inner] of Object.entries({
  alone: (client: any) => client,
  "over withScope": HttpClient.withScope
})) {
  test(`a wrapper that hides one header, ${where}, leaves the rest as it came`, function* () {
    const hide = (response: any) =>
      new Proxy(response, {
        get: (_, key) => (key === "headers" ? Headers.remove(response.headers, "secret") : response[key])
      })
    const layer = through((client) => HttpClient.transformResponse(inner(client) as any, Effect.map(hide)))
    const { client, hears, says } = yield* between({ client: layer })
    yield* Effect.andThen(client.send(wire("GET /")), hears())
    const head = lines(
      "HTTP/1.1 200 Fine",
      "KeeP: 1",
      "Secret: 1",
      "Set-Cookie: a=1; Weird",
      "Transfer-Encoding: chunked"
    )
    yield* says(head + lines("2", "up", "0", "A: 1"))
    expect(yield* client.until("\r\n0\r\n")).toMatch(/^HTTP\/1.1 200 Fine\r\nKeeP: 1\r\nSet-Cookie: a=1; Weird\r\n/)
    yield* client.until("A: 1")
  })
}

test("in onFailure, the app's own request may give the origin's name to TLS", function* () {
  const { layer, origin } = yield* secureMirror
  const { url } = yield* rawServer((socket) => socket.write("nonsense\r\n\r\n"))
  const client = through(HttpClient.mapRequest(HttpClientRequest.setUrl(url)))
  const { port } = yield* proxyTo("http://localhost", {
    client,
    onFailure: () =>
      HttpClient.get(origin, { headers: { host: "localhost" } }).pipe(
        Effect.flatMap(({ text }) => text),
        Effect.map(HttpServerResponse.text),
        Effect.provide(layer),
        Effect.orDie
      )
  })
  expect(yield* ask(port, wire("GET /"))).toContain('"name":"localhost"')
})
