import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { spawn } from "node:child_process"
import type * as Http from "node:http"
import { gzipSync } from "node:zlib"
import { curl, eventually, httpServer, rawClient, rawServer } from "./support/peers.ts"
import { CHUNKED, decode, OK, POST, sized, text } from "./support/wire.ts"

const startProxy = Effect.fnUntraced(function* (upstream: number) {
  let output = ""
  yield* Effect.acquireRelease(
    Effect.sync(() => {
      const child = spawn(process.execPath, ["examples/proxy.ts", "0", String(upstream)], { timeout: 25_000 })
      child.stdout.on("data", (data) => (output += data))
      return child
    }),
    (child) => Effect.sync(() => child.kill())
  )
  yield* eventually(() => output.includes("\n"))
  return Number(/:(\d+)/.exec(output)![1])
})

it.live("the proxy streams both ways, keeps trailers, and answers 502 for a dead upstream", () =>
  Effect.gen(function* () {
    const upstream = yield* httpServer((request: Http.IncomingMessage, response) => {
      if (request.url === "/dead") return void request.socket.destroy()
      request.on("data", (data) => response.write(data))
      request.on("end", () => {
        response.addTrailers({ "X-Echo": request.trailers["x-sum"]! })
        response.end()
      })
    })
    const port = yield* startProxy(upstream.port)
    const client = yield* rawClient(port)
    yield* Effect.andThen(client.send(`${POST}Connection: close\r\n${CHUNKED}5\r\nfirst\r\n`), client.until("first"))
    yield* client.send("4\r\nlast\r\n0\r\nX-Sum: 9\r\n\r\n")
    const wire = yield* client.untilClosed
    expect((yield* Effect.promise(() => decode(wire))).messages).toMatchObject([
      { body: "firstlast", trailers: [["X-Echo", "9"]] }
    ])
    expect((yield* curl(["-i", `http://127.0.0.1:${port}/dead`])).stdout).toMatch(/^HTTP\/1.1 502/)
  })
)

const VIA = "Via: 1.1 effect-http1\r\n"
const get = (target: string) => `GET ${target} HTTP/1.1\r\nHost: a.test\r\n\r\n`

/** The whole reply to a client that half-closes. */
const ask = Effect.fnUntraced(function* (port: number, wire: string) {
  const client = yield* rawClient(port)
  client.socket.end(wire, "latin1")
  return yield* client.untilClosed
})

it.live("the proxy rewrites what belongs to one hop", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    const upstream = yield* rawServer((socket, head) => {
      seen.push(head.replaceAll("\r\n", "|"))
      socket.write(`${OK}Connection: x-b, content-length\r\nX-B: 1\r\nKeep-Alive: timeout=1\r\n${sized("hi")}`)
    })
    const port = yield* startProxy(upstream.port)
    const hops = "Connection: x-a, host\r\nX-A: 1\r\nTE: gzip\r\nProxy-Authorization: x\r\nUpgrade: h2c\r\nX-Kept: 1"
    expect(yield* ask(port, `GET / HTTP/1.1\r\nHost: a.test\r\n${hops}\r\n\r\n`)).toBe(OK + VIA + sized("hi"))
    yield* ask(port, "GET /old HTTP/1.0\r\n\r\n")
    yield* ask(port, get("http://b.test:8/a/../b?c") + get("http://b.test?c"))
    const options = (hops: number) => `OPTIONS http://b.test HTTP/1.1\r\nHost: a\r\nMax-Forwards: ${hops}\r\n\r\n`
    expect(yield* ask(port, options(0) + options(2))).toBe(OK + sized("") + OK + VIA + sized("hi"))
    expect(seen).toEqual([
      "GET / HTTP/1.1|Host: a.test|X-Kept: 1|Via: 1.1 effect-http1",
      `GET /old HTTP/1.1|Host: 127.0.0.1:${upstream.port}|Via: 1.0 effect-http1`,
      "GET /a/../b?c HTTP/1.1|Host: b.test:8|Via: 1.1 effect-http1",
      "GET /?c HTTP/1.1|Host: b.test|Via: 1.1 effect-http1",
      "OPTIONS * HTTP/1.1|Max-Forwards: 1|Host: b.test|Via: 1.1 effect-http1"
    ])
  })
)

it.live("the proxy keeps a transfer coding announced, or undoes it for HTTP/1.0", () =>
  Effect.gen(function* () {
    const coded = text(gzipSync("hi"))
    const upstream = yield* rawServer((socket) => socket.end(`${OK}Transfer-Encoding: gzip\r\n\r\n${coded}`, "latin1"))
    const port = yield* startProxy(upstream.port)
    const wire = yield* ask(port, get("/"))
    expect((yield* Effect.promise(() => decode(wire))).messages).toMatchObject([{ body: coded }])
    expect(wire).toContain("Transfer-Encoding: gzip, chunked\r\n")
    expect(yield* ask(port, "GET / HTTP/1.0\r\n\r\n")).toBe(`${OK}${VIA}Connection: close\r\n\r\nhi`)
  })
)

it.live("the proxy passes 1xx on as they come, blames a client for its own chunk, and lets go when it leaves", () =>
  Effect.gen(function* () {
    const upstream = yield* rawServer((socket, head) => {
      if (head.includes("/hints")) socket.write("HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n")
      if (head.includes("/events")) socket.write(`${OK}${CHUNKED}1\r\nx\r\n`)
      if (head.includes("/full")) socket.write(`HTTP/1.1 413 x\r\n${sized("")}`)
    })
    const port = yield* startProxy(upstream.port)
    expect(yield* ask(port, `${POST}${CHUNKED}1\r\nx\r\nzz\r\n`)).toMatch(/^HTTP\/1.1 400 /)
    const expecting = "PUT /full HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n"
    expect(yield* ask(port, expecting)).toMatch(/^HTTP\/1.1 413 /)
    for (const [target, sign] of [
      ["/hints", "103 Early Hints\r\nLink: </a>"],
      ["/events", "1\r\nx"]
    ]) {
      const client = yield* rawClient(port)
      yield* Effect.andThen(client.send(get(target)), client.until(sign))
      client.socket.destroy()
    }
    yield* eventually(() => upstream.open() === 0)
  })
)
