// One app on NodeHttpServer and on NodeHttp1Server gives the same answers.
import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Scope } from "effect"
import { createHash } from "node:crypto"
import { once } from "node:events"
import { utimesSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Zlib from "node:zlib"
import { WebSocket } from "ws"
import { eventually, HOST, rawClient } from "../support/peers.ts"
import { bytes, decode } from "../support/wire.ts"
import { app, PAGE } from "./app.ts"
import {
  FORM,
  formOf,
  OTHER_PROTOCOL,
  ours,
  start,
  statusesIn,
  temporaryFolder,
  theirs,
  WEBSOCKET,
  wire
} from "./support.ts"

interface Server {
  readonly port: number
  readonly seen: Array<string>
}

const scope = Scope.makeUnsafe()
const servers: Array<Server> = []

const websocket = {
  maxPayload: 300_000,
  perMessageDeflate: true,
  handleProtocols: (offered: Set<string>, request: any) => offered.has("b") && request.url === "/socket" && "b",
  verifyClient: ({ origin, req, secure }: any) => origin !== "http://foe.test" && !secure && req.rawHeaders.length > 0
}

beforeAll(() =>
  Effect.gen(function* () {
    const folder = yield* temporaryFolder
    for (const [name, content] of Object.entries({ "page.html": PAGE, "index.html": "home", nothing: "" })) {
      writeFileSync(join(folder, name), content)
      utimesSync(join(folder, name), 1e9, 1e9)
    }
    for (const layer of [ours, theirs]) {
      const seen: Array<string> = []
      servers.push({ port: yield* start(app(folder, seen), layer({ websocket })), seen })
    }
  }).pipe(Scope.provide(scope), Effect.runPromise)
)

afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

/** What `ask` finds on our server, once it is shown that it finds the same, and that middleware saw the same. */
const agreed = async <A>(ask: (port: number) => Promise<A>) => {
  const [found, expected] = await Promise.all(
    servers.map(async ({ port, seen }) => {
      const answer = await ask(port)
      await Effect.runPromise(eventually(() => seen.length > 0))
      return { answer, seen: seen.splice(0) }
    })
  )
  expect(found).toEqual(expected)
  return found.answer
}

const talk = <A>(port: number, script: (client: Effect.Success<ReturnType<typeof rawClient>>) => Effect.Effect<A>) =>
  Effect.runPromise(Effect.scoped(Effect.flatMap(rawClient(port), script)))

const INFLATE: Record<string, (packed: Uint8Array) => Buffer> = {
  gzip: Zlib.gunzipSync,
  deflate: Zlib.inflateSync,
  br: Zlib.brotliDecompressSync,
  zstd: Zlib.zstdDecompressSync
}

/** The reply to a request, without what depends on the moment or on the connection. */
const answerTo = (request: string) => async (port: number) => {
  const closing = request.replace("\r\n", "\r\nConnection: close\r\n")
  const received = await talk(port, (client) => Effect.andThen(client.send(closing), client.untilClosed))
  const { error, messages } = await decode(received, { kind: "response", requestMethod: request.split(" ")[0] })
  if (error !== undefined || messages.length === 0) return { status: "cut" }
  const { body, head } = messages[0]
  const fields: Array<Array<string>> = head.fields.map(([name, value]: Array<string>) => [name.toLowerCase(), value])
  const field = (name: string) => fields.find(([other]) => other === name)?.[1]
  let content = Buffer.from(body, "latin1")
  if (field("content-encoding") && body !== "") content = INFLATE[field("content-encoding")!](bytes(body))
  let text = content.toString("latin1")
  const type = field("content-type")
  if (type?.startsWith("multipart/")) {
    const form = await new Response(content, { headers: { "content-type": type } }).formData()
    text = String(await Promise.all([...form].map(async ([key, value]) => [key, await new Response(value).text()])))
  }
  // Where node:http sends chunks for a body that is in memory, we send a length.
  const hasOwnLength =
    !/ \/(?:raw-(?:text|bytes)|form-data)/.test(request) && (body !== "" || request.startsWith("HEAD"))
  const ignored = ["connection", "keep-alive", "transfer-encoding", ...(hasOwnLength ? [] : ["content-length"])]
  return {
    status: head.status,
    reason: head.reason,
    fields: fields
      .filter(([name]) => !ignored.includes(name))
      .map(([name, value]) => (name === "date" ? name : `${name}: ${value.replace(/boundary=.*/, "")}`))
      .toSorted(),
    body: text.length > 5000 ? `${text.length} ${createHash("sha1").update(text).digest("hex")}` : text
  }
}

const get = (target: string, ...fields: Array<string>) => wire(`GET ${target}`, fields)
const post = (target: string, body: string, ...fields: Array<string>) => wire(`POST ${target}`, fields, body)
const chunked = (target: string, ...chunks: Array<string>) =>
  post(
    target,
    [...chunks, ""].map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join(""),
    "Transfer-Encoding: chunked"
  )

const REPEATED = ["Cookie", "Set-Cookie", "Accept", "X-Mine", "constructor"].concat(
  "Age Authorization Content-Type ETag Expires From If-Modified-Since If-Unmodified-Since Last-Modified".split(" "),
  "Location Max-Forwards Proxy-Authorization Referer Retry-After Server User-Agent If-Match Range Origin".split(" ")
)
const SMALL_FORM = formOf(["a", "1"], ["f", "content", "f.txt"], ["a", "2"], ["none", "", ""])
const LARGE_FORM = formOf(["f", PAGE.slice(0, 90_000), "f.txt"], ["a", "1"], ["g", PAGE, "g.txt"])
const BODIES = "unicode bytes large stream raw-text raw-bytes raw-readable raw-web form-data file file-web".split(" ")

const CASES: Record<string, Array<[status: number | "cut", request: string]>> = {
  "the request's members": [
    [200, get("/describe/a%20b?x=1&token=secret", "Cookie: a=1; b=two%20words", "X-Empty:", "X-Latin: \xe9")],
    [200, get("/describe", ...REPEATED.flatMap((name) => [`${name}: a=1`, `${name}: b=2`]))],
    [200, get("/describe", "X-A:", "X-A: 1", "X-A:", "User-Agent:", "User-Agent: late")],
    [200, wire("PURGE /describe")],
    [200, get("http://other.test:81/describe/../describe?q#hash")],
    [200, get("HTTPS://user@Other.test:443/describe")],
    [404, get("http://other.test")],
    [200, "GET /describe HTTP/1.0\r\n\r\n"],
    [200, get("//describe")],
    [200, get("/mounted/describe/x?y")],
    [200, get("/modified", "Cookie: a=1")],
    [204, wire("OPTIONS *")],
    [404, get("/nowhere")]
  ],
  "reading the body": [
    [200, post("/text", "\xef\xbb\xbfh\xc3\xa4\xff")],
    [200, chunked("/text", "a", PAGE)],
    [200, get("/text")],
    [200, post("/json", '{"a":[1]}')],
    [200, post("/json", "")],
    [400, post("/json", "{")],
    [200, post("/form", "?a=1&a=%C3%A4&b=x+y")],
    [200, post("/form", "\xef\xbb\xbfa=1")],
    [200, post("/twice", JSON.stringify(PAGE))],
    [200, post("/same-buffer", "a")],
    [200, post("/limited", "x".repeat(300))],
    [413, post("/limited", "x".repeat(301))],
    [413, chunked("/limited", "x".repeat(300), "x")],
    [200, post("/limited-stream", "x".repeat(301))],
    [200, chunked("/echo", "a", PAGE, "b")],
    [200, get("/echo")],
    [200, post("/first-piece", "abc")],
    [201, post("/web?a", "body")]
  ],
  multipart: [
    [200, post("/multipart", SMALL_FORM, FORM)],
    [200, post("/multipart", LARGE_FORM, FORM)],
    [200, post("/parts", SMALL_FORM, FORM)],
    [200, post("/parts?concurrency=4", LARGE_FORM, FORM)],
    [400, post("/multipart", SMALL_FORM.slice(0, 60), FORM)],
    [400, post("/multipart", SMALL_FORM)],
    [413, post("/limited-multipart", formOf(["a", "x".repeat(400)]), FORM)]
  ],
  "every kind of body": [
    ...BODIES.flatMap((path): Array<[number, string]> => [
      [200, get(`/${path}`)],
      [200, `GET /${path} HTTP/1.0\r\n\r\n`]
    ]),
    ...BODIES.filter((path) => path !== "form-data").map((path): [number, string] => [200, wire(`HEAD /${path}`)]),
    [200, get("/raw-legacy")],
    [200, get("/stream-sized?length=4")],
    ["cut", get("/stream-sized?length=3")],
    ["cut", get("/stream-sized?length=5")],
    ["cut", get("/stream-failing")],
    ["cut", get("/raw-missing")]
  ],
  "statuses and fields": [
    ...[200, 204, 205, 299, 304, 413, 418, 422, 599].flatMap((status) =>
      ["status", "empty", "stream"].map((path): [number, string] => [status, get(`/${path}?is=${status}`)])
    ),
    ...[42, 100, 101, 600].map((status): [number, string] => [500, get(`/status?is=${status}`)]),
    [200, get("/status?text=Fine")],
    [200, get("/status?text=")],
    [302, get("/redirect")],
    [200, get("/cookies")],
    [200, get("/untyped")],
    [200, get("/header?name=date&value=mine")],
    [200, get("/header?name=transfer-encoding-like&value=")],
    [204, wire("OPTIONS /text", ["Origin: http://friend.test", "Access-Control-Request-Method: PUT"])],
    [200, get("/services")]
  ],
  files: [
    ...["file", "file-web"].flatMap((path) =>
      ["offset=5&length=10", "offset=199990", "offset=199990&length=99", "length=0", "offset=900000"].map(
        (range): [number, string] => [200, get(`/${path}?${range}`)]
      )
    ),
    [200, get("/file-web?offset=-1&length=2.5&type=image/png")],
    [200, get("/file?name=nothing")],
    [500, get("/file?name=missing")],
    [500, get("/file?offset=-1")],
    [203, get("/file-typed")],
    [200, get("/static/")],
    [206, get("/static/page.html", "Range: bytes=10-19")],
    [206, get("/static/page.html", "Range: bytes=-5", 'If-Range: "30d40-e8d4a51000"')],
    [416, get("/static/page.html", "Range: bytes=900000-")],
    [304, get("/static/page.html", 'If-None-Match: "30d40-e8d4a51000"')],
    [304, get("/static/page.html", "If-Modified-Since: Sun, 09 Sep 2001 01:46:40 GMT")],
    [404, get("/static/missing")]
  ],
  compression: ["page", "stream", "raw-bytes", "raw-readable", "raw-web", "file", "file-web"].flatMap((path) => [
    ...["gzip", "deflate", "br"].map((coding): [number, string] => [
      200,
      get(`/${path}`, `Accept-Encoding: ${coding}`)
    ]),
    [200, wire(`HEAD /${path}`, ["Accept-Encoding: gzip"])]
  ]),
  "failures and hooks": [
    [500, get("/fail")],
    [500, get("/die")],
    [503, get("/interrupt")],
    [418, get("/fail-with-response")],
    [200, get("/hooked")],
    [500, get("/hooked?fail=1")]
  ],
  "upgrades that do not happen": [
    [400, get("/socket")],
    [400, get("/socket", "Upgrade: websocket")],
    [200, get("/unicode", ...WEBSOCKET)],
    [200, get("/socket-unused", ...WEBSOCKET)],
    [200, get("/socket-unused", ...OTHER_PROTOCOL)],
    [200, post("/text", "body", "Connection: upgrade", "Upgrade: h2c")],
    [500, get("/socket-with?name=x&value=1", ...WEBSOCKET)],
    [500, get("/socket-with?name=upgrade&value=1", ...OTHER_PROTOCOL)],
    [500, get("/socket-with?name=x&value=a%0Ab", ...OTHER_PROTOCOL)],
    [400, get("/socket", ...WEBSOCKET.slice(0, 3))],
    [405, post("/socket", "", ...WEBSOCKET)],
    [401, get("/socket", ...WEBSOCKET, "Origin: http://foe.test")]
  ]
}

describe.each(Object.keys(CASES))("%s", (group) => {
  it.each(CASES[group].map(([status, request]) => ({ line: request.split("\r\n", 1)[0], request, status })))(
    "$line gives $status",
    async ({ request, status }) => expect((await agreed(answerTo(request))).status).toBe(status)
  )
})

describe("a connection", () => {
  const statuses = (script: Array<[send: string, until: string]>) =>
    agreed((port) =>
      talk(port, (client) =>
        Effect.forEach(script, ([send, until]) => Effect.andThen(client.send(send), client.until(until))).pipe(
          Effect.map((all) => all.map(statusesIn))
        )
      )
    )
  const expecting = (target: string) => wire(`POST ${target}`, ["Expect: 100-continue", "Content-Length: 4"])

  it.each(["/text", "/limited-stream"])("gets a 100 at the first read of %s", async (target) => {
    const script: Array<[string, string]> = [
      [expecting(target), "Continue"],
      ["ping", "ping"]
    ]
    expect(await statuses(script)).toEqual([[100], [100, 200]])
  })

  it("gets no 100 if the body is not read", async () => {
    expect(await statuses([[expecting("/slow"), "slow"]])).toEqual([[200]])
  })

  it("goes on after unread bodies, failures and replies without a body", async () => {
    const requests = [
      post("/slow", PAGE),
      get("/fail"),
      wire("HEAD /stream"),
      get("/status?is=205"),
      post("/json", "{")
    ]
    const ask = async (port: number) => {
      const all = requests.join("") + post("/text", "the end")
      const received = await talk(port, (client) => Effect.andThen(client.send(all), client.until("the end")))
      // node:http runs pipelined handlers side by side, so they end in another order.
      const { seen } = servers.find((server) => server.port === port)!
      await Effect.runPromise(eventually(() => seen.length === 6))
      seen.sort()
      return statusesIn(received)
    }
    expect(await agreed(ask)).toEqual([200, 500, 200, 205, 400, 200])
  })

  it.each([
    ["/socket-with?name=X-Latin&value=%C3%A9", undefined],
    ["/socket-after-body", "read"],
    ["/socket", "unread"]
  ])("turns into another protocol at %s", async (target, body) => {
    const received = await agreed((port) =>
      talk(port, (client) =>
        client.send(`${wire(`POST ${target}`, OTHER_PROTOCOL, body)}early`).pipe(
          Effect.andThen(client.until("early")),
          Effect.andThen(client.send("bye")),
          Effect.andThen(client.untilClosed),
          Effect.map((all) => all.replace(/Date: .*\r\n/, ""))
        )
      )
    )
    expect(received).toMatch(/^HTTP\/1.1 101 Switching Protocols\r\n.*Upgrade: echo\/1\r\n.*\r\nearly$/s)
  })
})

describe("a WebSocket", () => {
  it.each([
    ["the handler ends", (socket: WebSocket) => socket.send("bye"), 1000],
    ["the handler fails", (socket: WebSocket) => socket.send("fail"), 1011],
    ["the client closes", (socket: WebSocket) => socket.close(4000), 4000],
    ["a message is too large", (socket: WebSocket) => socket.send(PAGE + PAGE), 1009]
  ])("echoes until %s", async (_, end, code) => {
    const session = await agreed(async (port) => {
      const socket = new WebSocket(`ws://${HOST}:${port}/socket`, ["a", "b"])
      await once(socket, "open")
      const echoes = []
      for (const message of ["häh", Uint8Array.of(0, 255), PAGE]) {
        socket.send(message)
        const [data, isBinary] = await once(socket, "message")
        echoes.push([Buffer.from(message).equals(data), isBinary])
      }
      socket.ping()
      await once(socket, "pong")
      end(socket)
      const { extensions, protocol } = socket
      return { echoes, extensions, protocol, code: (await once(socket, "close"))[0] }
    })
    const echoes = [false, true, false].map((isBinary) => [true, isBinary])
    expect(session).toEqual({ echoes, extensions: "permessage-deflate", protocol: "b", code })
  })
})
