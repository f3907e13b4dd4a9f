// A proxy writes large reads from a buffer that all sockets share. No byte of it may reach another connection, or an app.
import { afterEach, expect, vi } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpBody, HttpServerRequest, HttpServerResponse } from "effect/http"
import * as Http from "node:http"
import * as Https from "node:https"
import type * as Net from "node:net"
import type { Readable, Writable } from "node:stream"
import { setTimeout as sleep } from "node:timers/promises"
import { crc32 } from "node:zlib"
import { NodeTransport } from "../../src/node/sockets/nodeTransport.ts"
import { collectGarbage } from "../httpClient/support.ts"
import { ours } from "../httpServer/support.ts"
import { certify } from "../support/certificate.ts"
import { eventually, HOST, listen } from "../support/peers.ts"
import { seeded } from "../support/random.ts"
import { between, lines, proxyTo, type Setting, test } from "./support.ts"

const identity = certify()

afterEach(() => void vi.restoreAllMocks())

/** Counts the writes from the read buffer that the system took whole, and those that it did not. */
const countLoans = () => {
  const loans = { whole: 0, partial: 0 }
  const { writeAtOnce } = NodeTransport.prototype
  vi.spyOn(NodeTransport.prototype, "writeAtOnce").mockImplementation(function (this: NodeTransport, pieces) {
    const taken = writeAtOnce.call(this, pieces)
    loans[taken === pieces.reduce((size, piece) => size + piece.length, 0) ? "whole" : "partial"]++
    return taken
  })
  return loans
}

/** The sizes of the copied reads that have been freed. */
const listFreed = () => {
  const freed: Array<number> = []
  const { freeRead } = NodeTransport.prototype
  vi.spyOn(NodeTransport.prototype, "freeRead").mockImplementation(function (this: NodeTransport, part) {
    const size = part.buffer.byteLength
    freeRead.call(this, part)
    if (part.buffer.byteLength < size) freed.push(size)
  })
  return freed
}

/** One direction of a transfer. Each of its words holds its number and its own position. */
class Flow {
  readonly data: Buffer
  received = 0
  isForeign = false
  isWhole = false
  readonly isCut: boolean
  private readonly random: ReturnType<typeof seeded>

  constructor(id: number) {
    this.random = seeded(id)
    const words = new Uint32Array(1 + this.random.int(this.random.pick([2e3, 1e5, 1e5, 2e6])))
    for (let i = 0; i < words.length; i++) words[i] = (id << 24) | i
    this.data = Buffer.from(words.buffer)
    this.isCut = this.random.oneIn(8)
  }

  async send(to: Writable, socket: () => Net.Socket) {
    const { data, random } = this
    const stop = this.isCut ? random.int(data.length) : data.length
    for (let at = 0; at < stop && !to.destroyed;) {
      const piece = data.subarray(at, (at = Math.min(stop, at + 1 + random.int(random.pick([3e3, 1e5, 2e6])))))
      await new Promise((resolve) => to.once("close", resolve).write(piece, resolve))
    }
    if (!this.isCut) to.end()
    else if ("encrypted" in socket()) socket().destroy()
    else socket().resetAndDestroy()
  }

  /** It stalls at the start, which fills the sockets of a large flow. */
  receive(from: Readable) {
    from.on("data", (piece: Buffer) => {
      this.isForeign ||= !piece.equals(this.data.subarray(this.received, (this.received += piece.length)))
    })
    from.once("data", () => void sleep(this.data.length > 1e6 ? 300 : 0, from.pause()).then(() => from.resume()))
    return new Promise<void>((resolve) => {
      from.on("error", () => {}).on("close", resolve)
      from.on("end", () => resolve(void (this.isWhole = true)))
    })
  }
}

const KINDS = ["length", "chunks", "tunnel"] as const

/** Runs 30 transfers at once, each with a flow up and a flow down. */
const transfers = Effect.fnUntraced(function* (near: boolean, far: boolean, setting: Setting = {}) {
  const all = Array.from({ length: 30 }, (_, i) => ({
    kind: KINDS[i % 3],
    up: new Flow(2 * i),
    down: new Flow(2 * i + 1)
  }))
  const arrivals: Array<Promise<void>> = []
  const lengthOf = (kind: string, { data }: Flow) => (kind === "length" ? { "content-length": data.length } : {})
  const server = far ? Https.createServer(identity) : Http.createServer()
  server.on("request", (request: Http.IncomingMessage, response: Http.ServerResponse) => {
    const { down, kind, up } = all[Number(request.url!.slice(1))]
    const { socket } = request
    const answer = () => down.send(response.setMaxListeners(0).writeHead(200, lengthOf(kind, down)), () => socket)
    arrivals.push(up.receive(request).then(() => (up.isWhole ? answer() : undefined)))
  })
  server.on("upgrade", (request: Http.IncomingMessage, socket: Net.Socket) => {
    const { down, up } = all[Number(request.url!.slice(1))]
    socket.allowHalfOpen = true
    socket.setMaxListeners(0).write(lines("HTTP/1.1 101 OK", "Upgrade: raw", "Connection: upgrade"))
    arrivals.push(
      up.receive(socket),
      down.send(socket, () => socket)
    )
  })
  const upstream = yield* listen(server)
  const { port } = yield* proxyTo(`${far ? "https" : "http"}://${HOST}:${upstream.port}`, {
    server: ours({ gracefulShutdownTimeout: 50, tls: near ? identity : undefined }),
    client: NodeHttp1Client.layerWith({ tls: { ca: identity.cert } }),
    ...setting
  })

  const run = ({ down, kind, up }: (typeof all)[number], index: number) =>
    new Promise<unknown>((resolve) => {
      const headers = kind === "tunnel" ? { upgrade: "raw", connection: "upgrade" } : lengthOf(kind, up)
      const options = { host: HOST, port, path: `/${index}`, method: "PUT", headers, agent: false, ca: identity.cert }
      const request = (near ? Https : Http).request(options).setMaxListeners(0).on("error", resolve)
      request.on("response", (response) =>
        resolve(response.statusCode === 200 ? down.receive(response) : response.resume())
      )
      request.on("upgrade", (_, socket, head) => {
        socket.allowHalfOpen = true
        socket.setMaxListeners(0).unshift(head)
        resolve(Promise.all([down.receive(socket), up.send(socket, () => socket)]))
      })
      if (kind === "tunnel") request.end()
      else
        request.once("socket", (socket) =>
          socket.once(near ? "secureConnect" : "connect", () => up.send(request, () => socket))
        )
    })
  yield* Effect.promise(() => Promise.all(all.map(run)).then(() => Promise.all(arrivals)))

  const intact = all.filter(({ down, up }) => !up.isCut && !down.isCut).flatMap(({ down, up }) => [up, down])
  const indexes = (isWrong: (flow: Flow, kind: string) => boolean) =>
    all.flatMap(({ down, kind, up }, index) => (isWrong(up, kind) || isWrong(down, kind) ? [index] : []))
  expect({
    foreign: indexes((flow) => flow.isForeign),
    lost: indexes((flow) => intact.includes(flow) && !(flow.isWhole && flow.received === flow.data.length)),
    passedForWhole: indexes((flow, kind) => kind !== "tunnel" && flow.isCut && flow.isWhole)
  }).toEqual({ foreign: [], lost: [], passedForWhole: [] })
  expect(intact.length).toSatisfy((count: number) => count > 30 && count < 60)
})

test("each of many transfers gets its own bytes, under partial writes, stalls and resets", function* () {
  const [loans, freed] = [countLoans(), listFreed()]
  yield* transfers(false, false)
  expect([loans.whole > 0, loans.partial > 0, freed.length > 0]).toEqual([true, true, true])
})

for (const [near, far] of [
  [true, false],
  [false, true]
]) {
  test(`so it does with TLS to the ${near ? "client" : "upstream"}`, function* () {
    const loans = countLoans()
    yield* transfers(near, far)
    expect(loans.whole).toBeGreaterThan(0)
  })
}

/** Keeps arrays that an app was given, to see whether a later read changes them. */
const keeper = () => {
  const kept: Array<[Uint8Array, number]> = []
  return {
    keep: (bytes: Uint8Array) => void kept.push([bytes, crc32(bytes)]),
    check: () =>
      expect([kept.length > 100, kept.filter(([bytes, sum]) => crc32(bytes) !== sum).length]).toEqual([true, 0])
  }
}

for (const side of ["server", "client"]) {
  test(`a tap on the ${side} keeps what it was shown`, function* () {
    const [{ check, keep }, loans] = [keeper(), countLoans()]
    const options = { tap: ({ bytes }: { bytes: Uint8Array }) => keep(bytes), gracefulShutdownTimeout: 50 }
    yield* transfers(false, false, { [side]: side === "server" ? ours(options) : NodeHttp1Client.layerWith(options) })
    check()
    expect(loans).toEqual({ whole: 0, partial: 0 })
  })
}

test("so does middleware that looks at a response's Stream", function* () {
  const { check, keep } = keeper()
  const around: Setting["around"] = Effect.map((response) => {
    if (response.body._tag !== "Stream") return response
    const seen = Stream.tap(response.body.stream, (piece) => Effect.sync(() => keep(piece)))
    return HttpServerResponse.setBody(response, HttpBody.stream(seen, undefined, response.body.contentLength))
  })
  yield* transfers(false, false, { around })
  check()
})

const GET = lines("GET / HTTP/1.1", "Host: a.test")
const DATA = "x".repeat(9000)

test("lent framing is checked, and what came before a fault is passed on", function* () {
  const loans = countLoans()
  const { client, hears, logs, says } = yield* between()
  yield* client.send(GET)
  yield* hears()
  yield* says(lines("HTTP/1.1 200 OK", "Transfer-Encoding: chunked"))
  yield* client.until("\r\n\r\n")
  yield* says(`2328\r\n${DATA}\r\nZZ\r\n`)
  expect((yield* client.untilClosed).split("\r\n\r\n")[1]).toBe(`2328\r\n${DATA}\r\n`)
  yield* eventually(() => logs.length > 0)
  expect([loans.whole, logs[0].message]).toEqual([1, expect.stringContaining("Malformed chunk")])
})

test("trailers and a request that share a lent read with a body outlive it", function* () {
  const loans = countLoans()
  const { client, hears, says } = yield* between()
  yield* client.send(lines("PUT / HTTP/1.1", "Host: a.test", "Transfer-Encoding: chunked"))
  yield* hears()
  yield* client.send(`2328\r\n${DATA}\r\n0\r\nX-Su`)
  yield* hears(DATA)
  yield* client.send(
    `m: ${"1".repeat(3000)}\r\n\r\n${lines("PUT /next HTTP/1.1", "Host: a.test", "Content-Length: 9000")}`
  )
  expect(yield* hears("\r\n\r\n")).toContain(`0\r\nX-Sum: ${"1".repeat(3000)}\r\n\r\n`)
  yield* says(lines("HTTP/1.1 204 No Content"))
  yield* hears("/next")
  yield* client.send(DATA + lines("GET /last HTTP/1.1", "Host: a.test"))
  yield* hears(DATA)
  yield* says(lines("HTTP/1.1 200 OK", "Content-Length: 9000") + DATA)
  expect([yield* hears(), loans.whole]).toEqual([expect.stringMatching(/^GET \/last HTTP/), 2])
})

test("a length that middleware has changed still holds", function* () {
  const { client, hears, says } = yield* between({
    around: Effect.map(HttpServerResponse.setHeader("content-length", "5000"))
  })
  yield* client.send(GET)
  yield* hears()
  yield* says(lines("HTTP/1.1 200 OK", "Content-Length: 9000"))
  yield* client.until("\r\n\r\n")
  yield* says(DATA)
  expect((yield* client.untilClosed).split("\r\n\r\n")[1]).toBe("")
})

test("a Stream that middleware has given the request is the one that goes up", function* () {
  const { HttpServerRequest: Request } = HttpServerRequest
  const around: Setting["around"] = (handler) =>
    Effect.updateService(handler, Request, (request) =>
      Object.create(request, { stream: { value: Stream.map(request.stream, (piece) => piece.fill(0x79)) } })
    )
  const { client, hears } = yield* between({ around })
  yield* Effect.andThen(client.send(lines("PUT / HTTP/1.1", "Host: a.test", "Transfer-Encoding: chunked")), hears())
  yield* client.send(`2328\r\n${DATA}\r\n0\r\n\r\n`)
  expect((yield* hears()).replace(/[^xy]/g, "")).toBe("y".repeat(DATA.length))
})

test("the socket's bytesWritten counts what was lent", function* () {
  const loans = countLoans()
  let socket!: Net.Socket
  const around: Setting["around"] = (handler) =>
    HttpServerRequest.HttpServerRequest.use(
      ({ source }) => ((socket = (source as Http.IncomingMessage).socket), handler)
    )
  const { client, hears, says } = yield* between({ around })
  yield* Effect.andThen(client.send(GET), hears())
  yield* Effect.andThen(says(lines("HTTP/1.1 200 OK", "Content-Length: 9000")), client.until("\r\n\r\n"))
  yield* Effect.andThen(says(DATA), client.until(DATA))
  expect([socket.bytesWritten, loans.whole]).toEqual([client.socket.bytesRead, 1])
})

/** Large enough to be freed, and small enough to come in one read. */
const LARGE = "z".repeat(20_000)

test("the read that holds a response's head is freed once it has been passed on", function* () {
  const freed = listFreed()
  const { client, hears, says } = yield* between()
  const first = lines("HTTP/1.1 200 OK", "Content-Length: 29000") + LARGE
  yield* Effect.andThen(client.send(GET), hears())
  yield* Effect.andThen(says(first), client.until(LARGE))
  yield* Effect.andThen(says(DATA), client.until(DATA))
  expect(freed).toEqual([first.length])
})

test("a read that ends inside the trailers is kept", function* () {
  const { client, hears, says } = yield* between()
  yield* Effect.andThen(client.send(GET), hears())
  yield* says(`${lines("HTTP/1.1 200 OK", "Transfer-Encoding: chunked")}4e20\r\n${LARGE}\r\n0\r\nX-Su`)
  yield* Effect.andThen(client.until(LARGE), says("m: 1\r\n\r\n"))
  expect(yield* client.until("1\r\n\r\n")).toContain("0\r\nX-Sum: 1\r\n\r\n")
})

test("a body that an app has kept outlives the upload that shared its read", function* () {
  let kept!: HttpServerRequest.HttpServerRequest
  const around: Setting["around"] = (handler) =>
    HttpServerRequest.HttpServerRequest.use((request) =>
      request.url === "/kept" ? Effect.as((kept = request).arrayBuffer, HttpServerResponse.empty()) : handler
    )
  const { client, hears } = yield* between({ around })
  const put = (target: string, length: number) =>
    lines(`PUT ${target} HTTP/1.1`, "Host: a.test", `Content-Length: ${length}`)
  yield* Effect.andThen(client.send(`${put("/kept", 4)}kept${put("/", 38_000)}${LARGE}`), hears(LARGE))
  for (const _ of [1, 2]) yield* Effect.andThen(client.send(DATA), hears(DATA))
  expect(yield* Stream.mkString(Stream.decodeText(kept.stream))).toBe("kept")
})

test("a read is kept while a socket that reports room still has to write it", function* () {
  const freedUnder: Array<number> = []
  let socket!: any
  const { freeRead } = NodeTransport.prototype
  vi.spyOn(NodeTransport.prototype, "freeRead").mockImplementation(function (this: NodeTransport, part) {
    if (socket.writableLength > 0) freedUnder.push(socket.writableLength)
    else freeRead.call(this, part)
  })
  const around: Setting["around"] = (handler) =>
    HttpServerRequest.HttpServerRequest.use(({ source }) => {
      socket = (source as Http.IncomingMessage).socket
      socket._writableState.highWaterMark = 2 ** 30
      return handler
    })
  const { client, far, hears } = yield* between({ around })
  const body = Buffer.alloc(2 ** 25)
  client.socket.pause()
  yield* Effect.andThen(client.send(GET), hears())
  far().write(lines("HTTP/1.1 200 OK", `Content-Length: ${body.length}`))
  far().write(body)
  yield* eventually(() => socket.writableLength > 2 ** 21)
  expect(freedUnder).toEqual([])
})

test("a quiet stream under TLS does not keep the reads of its last burst", function* () {
  const reads: Array<WeakRef<ArrayBufferLike>> = []
  const { received } = NodeTransport.prototype
  // A spy would keep its arguments.
  NodeTransport.prototype.received = function (this: NodeTransport, bytes) {
    if (bytes.length > 4000) reads.push(new WeakRef(bytes.buffer))
    received.call(this, bytes)
  }
  yield* Effect.addFinalizer(() => Effect.sync(() => (NodeTransport.prototype.received = received)))
  const upstream = yield* listen(Https.createServer(identity, (_, response) => response.write(Buffer.alloc(120_000))))
  const { port } = yield* proxyTo(`https://${HOST}:${upstream.port}`, {
    server: ours({ gracefulShutdownTimeout: 50, tls: identity }),
    client: NodeHttp1Client.layerWith({ tls: { ca: identity.cert } })
  })
  let size = 0
  Https.get({ host: HOST, port, ca: identity.cert, agent: false }, (response) =>
    response.on("error", () => {}).on("data", (piece) => (size += piece.length))
  )
  yield* eventually(() => size === 120_000)
  collectGarbage()
  expect([reads.length > 6, reads.filter((read) => read.deref()).length <= 1]).toEqual([true, true])
})
