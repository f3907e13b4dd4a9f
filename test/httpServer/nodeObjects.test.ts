// Node's request and response on our requests, and how they meet the Effect handler. Most cases run on both layers.
import { NodeHttpServerRequest, NodeMultipart } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Layer, Scope, Stream } from "effect"
import { Policy } from "effect-http1"
import { HttpMiddleware, HttpServerRequest, HttpServerResponse } from "effect/http"
import { AsyncLocalStorage } from "node:async_hooks"
import { createHash } from "node:crypto"
import { once } from "node:events"
import { IncomingMessage, ServerResponse } from "node:http"
import * as Net from "node:net"
import { Readable } from "node:stream"
import { text } from "node:stream/consumers"
import { pipeline } from "node:stream/promises"
import { WebSocket, WebSocketServer } from "ws"
import { recorder } from "../support/logs.ts"
import { eventually, HOST, rawClient } from "../support/peers.ts"
import { alike, mount, nodeObjects, oneConnection } from "./mounting.ts"
import { ask, FORM, formOf, ours, serve, statusesIn, streamOf, wire } from "./support.ts"

const CHUNKED = "Transfer-Encoding: chunked"
const MIB = 2 ** 20

/** Notes the events of both objects, in one list for each. */
const watch = (req: IncomingMessage, res: ServerResponse) => {
  const seen = { req: [] as Array<string>, res: [] as Array<string> }
  for (const event of ["aborted", "end", "close"]) req.on(event, () => seen.req.push(event))
  req.on("error", (error: NodeJS.ErrnoException) => seen.req.push(`error ${error.code}`))
  for (const event of ["finish", "close", "error"]) res.on(event, () => seen.res.push(event))
  return seen
}

const closed = (seen: () => ReturnType<typeof watch> | undefined) =>
  Effect.map(
    eventually(() => seen()?.req.includes("close") && seen()?.res.includes("close")),
    () => seen()!
  )

/** Completes when `count` has stopped growing. */
const steady = (count: () => number) => {
  const samples: Array<number> = []
  return eventually(() => samples.unshift(count()) > 20 && samples[0] > 0 && samples[0] === samples[20])
}

const quietly = <A, E, R>(test: (recorded: ReturnType<typeof recorder>) => Effect.Effect<A, E, R>) => {
  const recorded = recorder()
  return Effect.provide(test(recorded), recorded.layer)
}

describe("the request", () => {
  it.live("is Node's own, with the head, the body and the trailers", () =>
    Effect.gen(function* () {
      const seen = yield* alike((server) =>
        Effect.gen(function* () {
          let facts: any
          const handler = mount(async (req, res) => {
            const body = await text(req)
            const { complete, headers, headersDistinct, httpVersion, method, rawHeaders, rawTrailers, url } = req
            const classes = [req.constructor === IncomingMessage, res.constructor === ServerResponse]
            const links = [req.socket instanceof Net.Socket, res.socket === req.socket, res.req === req]
            facts = { body, complete, headers, headersDistinct, httpVersion, method, rawHeaders, rawTrailers, url }
            Object.assign(facts, { classes, links, trailers: req.trailers })
            res.end()
          })
          const fields = ["X-A: 1", "x-a: 2", "Cookie: a=1", "Cookie: b=2", "Set-Cookie: c", CHUNKED]
          yield* ask(yield* serve(handler, server), wire("PUT /a?b", fields, "2\r\nhi\r\n0\r\nX-Sum: 9\r\n\r\n"))
          return facts
        })
      )
      expect(seen).toMatchObject({ body: "hi", trailers: { "x-sum": "9" }, classes: [true, true] })
      expect(seen.links).toEqual([true, true, true])
    })
  )

  it.live("is the same for a modified request, and leaves the body and the response alone until they are used", () =>
    Effect.gen(function* () {
      const handler = Effect.gen(function* () {
        const request = yield* HttpServerRequest.HttpServerRequest
        const req = NodeHttpServerRequest.toIncomingMessage(request)
        const isSame = req === NodeHttpServerRequest.toIncomingMessage(request.modify({ url: "/other" }))
        return HttpServerResponse.text(`${isSame} ${!!(req.socket as any)._httpMessage} ${yield* request.text}`)
      })
      expect(yield* ask(yield* serve(handler), wire("POST /", [], "body"))).toMatch(/true false body$/)
    })
  )

  it.live("holds a fast client back, and loses nothing", () =>
    Effect.gen(function* () {
      const block = Buffer.from(Array.from({ length: MIB }, (_, at) => at % 251))
      const expected = createHash("sha1")
      let incoming: IncomingMessage | undefined
      const digest = createHash("sha1")
      const handler = mount((req, res) => {
        incoming = req.on("data", (data) => digest.update(data)).once("data", () => req.pause())
        req.on("end", () => res.end(digest.digest("hex")))
      })
      const client = yield* rawClient(yield* serve(handler))
      yield* client.send(wire("PUT /", [`Content-Length: ${32 * MIB}`]))
      for (let i = 0; i < 32; i++) client.socket.write((expected.update(block), block))
      yield* steady(() => incoming?.socket.bytesRead ?? 0)
      expect(incoming!.socket.bytesRead).toBeLessThan(2 * MIB)
      incoming!.resume()
      yield* client.until(expected.digest("hex"))
    })
  )

  it.live("sends a 100 when it is first read", () =>
    Effect.gen(function* () {
      const client = yield* rawClient(yield* serve(mount((req, res) => req.pipe(res))))
      yield* client.send(wire("PUT /", ["Expect: 100-continue", "Content-Length: 4"]))
      yield* client.until("100 Continue")
      yield* client.send("body")
      expect(statusesIn(yield* client.until("0\r\n\r\n"))).toEqual([100, 200])
    })
  )

  it.live.each(["keep-alive", "close"])("keeps its body for a listener after an early answer, with %s", (option) =>
    Effect.gen(function* () {
      let body: string | undefined
      const handler = mount((req, res) => {
        void text(req).then((all) => (body = all))
        res.writeHead(202).end("accepted")
      })
      const client = yield* rawClient(yield* serve(handler))
      yield* client.send(wire("PUT /", [`Connection: ${option}`, "Content-Length: 4"]) + "ab")
      yield* client.until("accepted")
      yield* client.send("cd")
      yield* eventually(() => body)
      expect(body).toBe("abcd")
    })
  )

  /** Each takes the start of the body, and has no listener left while the response is sent. */
  const PEEKS: Record<string, (req: IncomingMessage) => Promise<unknown>> = {
    read: (req) => once(req, "readable").then(() => req.read(1)),
    pause: (req) => new Promise((resolve) => req.once("data", (data) => (req.pause(), resolve(data))))
  }

  it.live.each([
    { peek: "read", first: "abcd", rest: "" },
    { peek: "read", first: "a", rest: "bcd" },
    { peek: "pause", first: "a", rest: "bcd" }
  ])("does not end before its body when the app goes on after $peek of $first and an answer", ({ first, peek, rest }) =>
    alike((server) =>
      Effect.gen(function* () {
        let body: string | undefined
        const handler = mount(async (req, res) => {
          const start = await PEEKS[peek](req)
          await new Promise(setImmediate)
          await once(res.end(), "close")
          client.socket.write(rest)
          body = `${start}${await text(req)}`
        })
        const client: Effect.Success<ReturnType<typeof rawClient>> = yield* rawClient(yield* serve(handler, server))
        yield* client.send(wire("PUT /", ["Content-Length: 4"]) + first)
        yield* eventually(() => body)
        expect(body).toBe("abcd")
      })
    )
  )

  it.live("leaves the rest of a body that only flows after the answer to the drain, which has a limit", () =>
    Effect.gen(function* () {
      const client = yield* rawClient(yield* serve(mount((req, res) => req.once("data", () => res.end("seen")))))
      yield* client.send(wire("PUT /", [CHUNKED]) + "1\r\na\r\n")
      yield* client.until("seen")
      yield* client.send(`${(32 * MIB).toString(16)}\r\n${"x".repeat(32 * MIB)}\r\n0\r\n\r\n${wire("GET /")}`)
      expect(statusesIn(yield* client.untilClosed)).toEqual([200])
    })
  )

  it.live.each([
    { length: 4, expected: { body: "abcd", complete: true, aborted: false } },
    { length: 5, expected: { body: "BodyClosed", complete: false, aborted: true } }
  ])("is complete only if all $length bytes can be read after the last answer", ({ expected, length }) =>
    Effect.gen(function* () {
      let seen: object | undefined
      const handler = mount(async (req, res) => {
        res.end()
        const body = await text(req).catch((error) => error._tag)
        seen = { body, complete: req.complete, aborted: req.aborted }
      })
      yield* ask(yield* serve(handler), wire("PUT /", ["Connection: close", `Content-Length: ${length}`]) + "abcd")
      yield* eventually(() => seen)
      expect(seen).toEqual(expected)
    })
  )

  it.live("can be answered after a loop over it has stopped, and the connection goes on", () =>
    Effect.gen(function* () {
      const handler = mount(async (req, res) => {
        for await (const piece of req) if (piece.length > 0) break
        res.end(`<${req.url}>`)
      })
      const client = yield* rawClient(yield* serve(handler))
      yield* client.send(wire("PUT /1", ["Content-Length: 4"]) + "ab")
      yield* client.until("</1>")
      yield* client.send("cd" + wire("GET /2"))
      expect(statusesIn(yield* client.until("</2>"))).toEqual([200, 200])
    })
  )

  it.live("shares one body with Effect's request", () =>
    Effect.gen(function* () {
      const tagOf = (error: any) => (error.reason?.cause ?? error)._tag
      const handler = Effect.gen(function* () {
        const { req, request } = yield* nodeObjects
        const viaNode = Effect.promise(() => text(req).catch(tagOf))
        const readers: Record<string, Effect.Effect<unknown, unknown>> = {
          node: viaNode,
          text: Effect.catch(request.text, (error) => Effect.succeed(tagOf(error))),
          stream: Stream.mkString(Stream.decodeText(request.stream)),
          discard: Effect.as(
            Effect.promise(() => once(req.resume(), "end")),
            "ended"
          )
        }
        const results = yield* Effect.forEach(request.url.slice(1).split("/"), (name) => readers[name])
        return HttpServerResponse.text(results.join(" "))
      })
      const send = yield* oneConnection(yield* serve(handler))
      const paths = ["/node/text", "/text/node", "/stream/node", "/stream/discard"]
      const answers = yield* Effect.forEach(paths, (path) => send(path, { method: "PUT", body: "hi" }))
      expect(answers.map((answer) => answer.text)).toEqual(["hi BodyClosed", "hi hi", "hi BodyClosed", "hi ended"])
      expect(answers.map(({ isReused }) => isReused)).toEqual([false, true, true, true])
    })
  )

  it.live.each([
    { fault: "MalformedChunk", status: 400, body: "2\r\nhi\r\nzz\r\n" },
    { fault: "LimitExceeded", status: 413, body: `20\r\n${"x".repeat(32)}\r\n0\r\n\r\n` },
    { fault: "ConnectionTimeout", status: 408, body: "2\r\nhi\r\n" }
  ])("fails with $fault, and the client gets $status", ({ body, fault, status }) =>
    Effect.gen(function* () {
      const refusals: Array<unknown> = []
      let failure: any
      const server = ours({
        policy: Policy.make({ limits: { body: 16 } }),
        idleTimeout: status === 408 ? 200 : undefined,
        onRefusal: (refusal) => Effect.sync(() => refusals.push(refusal.status))
      })
      const handler = mount((req, res) => text(req).catch((error) => ((failure = error), res.end("too late"))))
      const received = yield* ask(yield* serve(handler, server), wire("PUT /", [CHUNKED], body))
      yield* eventually(() => failure && refusals.length > 0)
      expect([statusesIn(received), refusals, failure._tag]).toEqual([[status], [status], fault])
    })
  )

  it.live("gives an uploaded file as a Readable", () =>
    Effect.gen(function* () {
      const handler = Effect.gen(function* () {
        const { multipartStream } = yield* HttpServerRequest.HttpServerRequest
        const contents = Stream.mapEffect(multipartStream, (part) =>
          part._tag === "File"
            ? Effect.promise(() => text(NodeMultipart.fileToReadable(part)))
            : Effect.succeed(part.value)
        )
        return HttpServerResponse.text((yield* Stream.runCollect(contents)).map((all) => all.length).join())
      })
      const form = formOf(["a", "x".repeat(500_000), "a.txt"], ["b", "field"], ["c", "last", "c.txt"])
      const sizes = yield* alike((server) =>
        Effect.map(
          Effect.flatMap(serve(handler, server), (port) => ask(port, wire("POST /", [FORM], form))),
          (received) => received.split("\r\n").at(-1)
        )
      )
      expect(sizes).toBe("500000,5,4")
    })
  )
})

describe("the response", () => {
  const WAYS: Record<string, (res: ServerResponse) => unknown> = {
    empty: (res) => res.end(),
    text: (res) => res.setHeader("X-A", ["1", "2"]).setHeader("X-N", 3).end("ü"),
    encodings: (res) => (res.write("6869", "hex"), res.write("ü", "latin1"), res.end("IQ==", "base64")),
    object: (res) => res.writeHead(201, "Made", { "Set-Cookie": ["a", "b"] }).end(new Uint8Array([33])),
    merged: (res) => res.setHeader("X-A", "1").setHeader("X-B", "1").writeHead(200, { "x-b": "2" }).end("x"),
    flat: (res) => res.writeHead(200, ["X-A", "1", "X-A", "2"]).end("x"),
    pairs: (res) => res.writeHead(799, [["X-A", "1"]]).end("x"),
    noContent: (res) => res.writeHead(204).end("dropped"),
    notModified: (res) => (res.writeHead(304).flushHeaders(), setImmediate(() => res.end("dropped"))),
    sized: (res) => res.setHeader("Content-Length", 2).write("a", () => res.end("b")),
    whole: (res) => {
      const bytes = Buffer.from("ab")
      res.setHeader("Content-Length", 2).write(bytes, () => (bytes.fill(0), setImmediate(() => res.end())))
    },
    lateEnd: (res) => res.write("a", () => res.end()),
    corked: (res) => (res.cork(), res.write("a"), res.write("b"), setImmediate(() => (res.uncork(), res.end("c")))),
    trailers: (res) => (res.write("a"), setImmediate(() => (res.addTrailers({ "X-Sum": "1" }), res.end()))),
    announced: (res) => (res.setHeader("Trailer", "X-Sum").addTrailers({ "X-Sum": "2" }), res.end("a")),
    large: (res) => res.end("x".repeat(3 * MIB)),
    piped: (res) => pipeline(Readable.from(Array.from({ length: 40 }, (_, at) => String(at % 10).repeat(50_000))), res),
    badHeader: (res) => {
      try {
        res.writeHead(200, { "X-A": "a\r\nb" })
      } catch (error: any) {
        res.end(error.code)
      }
    }
  }

  it.live.each(["GET", "HEAD"])("answers %s alike in each way of writing, with the same events", (method) =>
    Effect.gen(function* () {
      const results = yield* alike((server) =>
        Effect.gen(function* () {
          const seen: Record<string, ReturnType<typeof watch>> = {}
          const handler = mount((req, res) => {
            const way = req.url!.slice(1)
            seen[way] = watch(req, res)
            WAYS[way](res)
          })
          const send = yield* oneConnection(yield* serve(handler, server))
          // Node refuses a Trailer header on a response without a body.
          const ways = Object.keys(WAYS).filter((way) => method === "GET" || way !== "announced")
          return yield* Effect.forEach(ways, (way) =>
            Effect.gen(function* () {
              const { headers, isReused, ...answer } = yield* send(`/${way}`, { method })
              const events = yield* closed(() => seen[way])
              return { way, ...answer, headers, events, isReused: isReused || method === "HEAD" }
            })
          )
        })
      )
      for (const { events } of results) expect(events).toEqual({ req: ["end", "close"], res: ["finish", "close"] })
      expect(results.slice(1).every(({ isReused }) => isReused)).toBe(true)
      if (method === "GET") expect(results.find(({ way }) => way === "trailers")!.trailers).toEqual({ "x-sum": "1" })
    })
  )

  it.live("sends 1xx responses before its own", () =>
    Effect.gen(function* () {
      const handler = mount((_, res) => {
        res.writeContinue()
        res.writeProcessing()
        res.writeEarlyHints({ link: "</a.css>; rel=preload", "x-a": "1" }, () => res.end())
      })
      const interim = yield* alike((server) =>
        Effect.map(
          Effect.flatMap(serve(handler, server), (port) => ask(port, wire("GET /"))),
          (received) => received.split("HTTP/1.1 200")[0]
        )
      )
      expect(statusesIn(interim)).toEqual([100, 102, 103])
    })
  )

  it.live("closes the connection when the app or HTTP/1.0 asks for that", () =>
    Effect.gen(function* () {
      const handler = mount((req, res) => {
        if (req.url === "/header") res.setHeader("Connection", "close")
        if (req.url === "/member") res.shouldKeepAlive = false
        res.write("a", () => res.end("b"))
      })
      const bodies = yield* alike((server) =>
        Effect.flatMap(serve(handler, server), (port) =>
          Effect.forEach([wire("GET /header"), wire("GET /member"), "GET / HTTP/1.0\r\n\r\n"], (request) =>
            Effect.gen(function* () {
              const client = yield* rawClient(port)
              yield* client.send(request)
              const received = yield* client.untilClosed
              return [received.includes("Connection: close"), received.split("\r\n\r\n")[1]]
            })
          )
        )
      )
      expect(bodies.at(-1)).toEqual([true, "ab"])
    })
  )

  it.live("has backpressure, and lets the app reuse an array after its callback", () =>
    Effect.gen(function* () {
      let written = 0
      const handler = mount(async (_, res) => {
        const block = Buffer.alloc(MIB)
        for (; written < 48; written++) {
          const done = new Promise((resolve) => expect(res.write(block.fill(written), resolve)).toBe(false))
          await Promise.all([done, once(res, "drain")])
        }
        res.end()
      })
      const port = yield* serve(handler)
      const response = yield* Effect.promise(() => fetch(`http://${HOST}:${port}`))
      yield* steady(() => written)
      expect(written).toBeLessThan(24)
      const body = Buffer.from(yield* Effect.promise(() => response.arrayBuffer()))
      const expected = Buffer.concat(Array.from({ length: 48 }, (_, at) => Buffer.alloc(MIB, at)))
      expect(body.equals(expected)).toBe(true)
    })
  )

  it.live("is closed when its client does not read for sendTimeout", () =>
    Effect.gen(function* () {
      let seen: ReturnType<typeof watch> | undefined
      const handler = mount((req, res) => ((seen = watch(req, res)), res.end(Buffer.alloc(32 * MIB))))
      const client = yield* rawClient(yield* serve(handler, ours({ sendTimeout: 100 })))
      client.socket.pause()
      yield* client.send(wire("GET /"))
      expect((yield* closed(() => seen)).res).toEqual(["close"])
    })
  )

  it.live.each<[string, (res: ServerResponse) => unknown]>([
    ["a wrong length", (res) => res.setHeader("Content-Length", 1).end("ab")],
    ["a length that is no number", (res) => res.setHeader("Content-Length", "1x").end("a")],
    ["a status that is not final", (res) => res.writeHead(101).end()]
  ])("is replaced by a 500 for %s", ([, write]) =>
    quietly(({ logs, reports }) =>
      Effect.gen(function* () {
        let seen: ReturnType<typeof watch> | undefined
        const port = yield* serve(mount((req, res) => ((seen = watch(req, res)), write(res))))
        expect(statusesIn(yield* ask(port, wire("GET /")))).toEqual([500])
        expect((yield* closed(() => seen)).res).toEqual(["close"])
        expect([logs.map(({ level }) => level), reports.length]).toEqual([["Error"], 1])
      })
    )
  )

  it.live.each(["", "bHTTP/1.1 200 OK\r\n\r\n"])("is cut when it streams another size than it declared: %j", (rest) =>
    quietly(({ reports }) =>
      Effect.gen(function* () {
        const handler = mount((_, res) => res.setHeader("Content-Length", 2).write("a", () => res.end(rest)))
        const client = yield* rawClient(yield* serve(handler))
        yield* client.send(wire("GET /") + wire("GET /"))
        expect(yield* client.untilClosed).toBe("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\na")
        expect(reports).toHaveLength(1)
      })
    )
  )

  it.live("never looks whole when more follows a body that had its declared size", () =>
    quietly(({ reports }) =>
      Effect.gen(function* () {
        const handler = mount((_, res) =>
          res.setHeader("Content-Length", 2).write(Buffer.from("ab"), () => res.write("c"))
        )
        expect(yield* ask(yield* serve(handler), wire("GET /"))).not.toContain("\r\n\r\nab")
        expect(reports).toHaveLength(1)
      })
    )
  )

  it.live("resets a body that runs until the close when it is destroyed", () =>
    Effect.gen(function* () {
      let response: ServerResponse | undefined
      const client = yield* rawClient(yield* serve(mount((_, res) => (response = res).write("part"))))
      yield* client.send("GET / HTTP/1.0\r\n\r\n")
      yield* client.until("part")
      response!.destroy()
      const [error] = yield* Effect.promise(() => once(client.socket, "error"))
      expect(error.code).toBe("ECONNRESET")
    })
  )
})

describe("an early end", () => {
  type Ending = (req: IncomingMessage, res: ServerResponse, client: Net.Socket) => unknown
  const ENDINGS: Record<string, Ending> = {
    "the client closes": (_req, _res, client) => client.end(),
    "the client resets": (_req, _res, client) => client.resetAndDestroy(),
    "the client leaves a stream": (_, res, client) => res.write("a", () => client.destroy()),
    "the response is destroyed": (_, res) => res.write("a", () => res.destroy(new Error("no"))),
    "the socket is destroyed": (req) => req.socket.destroy(),
    "the request is destroyed": (req) => req.destroy(),
    "a timeout passes unheard": (_, res) => res.setTimeout(20)
  }

  it.live.each(Object.keys(ENDINGS))("closes both objects and interrupts the handler when %s", (name) =>
    Effect.gen(function* () {
      const result = yield* alike((server) =>
        Effect.gen(function* () {
          let seen: ReturnType<typeof watch> | undefined
          let isInterrupted = false
          const handler = Effect.flatMap(nodeObjects, ({ req, res }) => {
            seen = watch(req, res)
            ENDINGS[name](req, res, client.socket)
            return Effect.onInterrupt(Effect.interruptible(Effect.never), () =>
              Effect.sync(() => (isInterrupted = true))
            )
          })
          const client: Effect.Success<ReturnType<typeof rawClient>> = yield* rawClient(yield* serve(handler, server))
          yield* client.send(wire("GET /"))
          const received = yield* client.untilClosed
          yield* eventually(() => isInterrupted)
          return { ...(yield* closed(() => seen)), isWhole: received.endsWith("0\r\n\r\n") }
        })
      )
      expect(result).toMatchObject({ res: ["close"], isWhole: false })
      expect(result.req[0]).toBe("aborted")
    })
  )

  it.live("aborts a request whose client leaves in the middle of its body", () =>
    Effect.gen(function* () {
      const { events, statuses } = yield* alike((server) =>
        Effect.gen(function* () {
          let seen: ReturnType<typeof watch> | undefined
          const handler = mount((req, res) => ((seen = watch(req, res)), req.once("data", () => client.socket.end())))
          const client: Effect.Success<ReturnType<typeof rawClient>> = yield* rawClient(yield* serve(handler, server))
          yield* client.send(wire("PUT /", ["Content-Length: 4"]) + "ab")
          return { statuses: statusesIn(yield* client.untilClosed), events: yield* closed(() => seen) }
        })
      )
      expect([statuses, events.req]).toEqual([[400], ["aborted", "error ECONNRESET", "close"]])
    })
  )

  it.live.each(["the response is destroyed", "the socket is destroyed", "a timeout passes unheard"])(
    "fails a request that is being read with ECONNRESET when %s",
    (name) =>
      Effect.gen(function* () {
        const events = yield* alike((server) =>
          Effect.gen(function* () {
            let seen: ReturnType<typeof watch> | undefined
            const handler = mount((req, res) => {
              seen = watch(req, res)
              req.on("data", () => ENDINGS[name](req, res, client.socket))
            })
            const client: Effect.Success<ReturnType<typeof rawClient>> = yield* rawClient(yield* serve(handler, server))
            yield* client.send(wire("PUT /", ["Content-Length: 4"]) + "ab")
            return yield* closed(() => seen)
          })
        )
        expect(events.req).toEqual(["aborted", "error ECONNRESET", "close"])
      })
  )

  it.live.each(["client", "request"])("aborts a request that has no response yet when the %s ends it", (who) =>
    Effect.gen(function* () {
      const isAborted = yield* alike((server) =>
        Effect.gen(function* () {
          let req: IncomingMessage | undefined
          let isInterrupted = false
          const handler = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) => {
            req = NodeHttpServerRequest.toIncomingMessage(request) as IncomingMessage
            return Effect.onInterrupt(Effect.interruptible(Effect.never), () =>
              Effect.sync(() => (isInterrupted = true))
            )
          })
          const client = yield* rawClient(yield* serve(handler, server))
          yield* client.send(wire("GET /"))
          yield* eventually(() => req)
          ;(who === "client" ? client.socket : req!).destroy()
          yield* eventually(() => isInterrupted && req!.closed)
          return req!.aborted
        })
      )
      expect(isAborted).toBe(true)
    })
  )

  it.live("costs one connection when a listener of the request's data throws", () =>
    quietly(({ reports }) =>
      Effect.gen(function* () {
        const handler = mount((req, res) => req.on("data", (data) => res.write(String(JSON.parse(data)))))
        const client = yield* rawClient(yield* serve(handler))
        yield* client.send(wire("PUT /", ["Content-Length: 4"]) + "42")
        yield* client.until("42")
        yield* client.send("{{")
        expect(yield* client.untilClosed).toMatch(/42\r\n$/)
        expect(reports).toEqual([expect.stringContaining("JSON")])
      })
    )
  )

  it.live("closes objects that are made after the client has left", () =>
    Effect.gen(function* () {
      let seen: ReturnType<typeof watch> | undefined
      const left = Effect.exit(Effect.interruptible(Effect.never))
      const late = Effect.flatMap(nodeObjects, ({ req, res }) => {
        seen = watch(req, res)
        return Effect.promise(() => once(res, "close"))
      })
      const handler = Effect.as(Effect.andThen(left, late), HttpServerResponse.empty())
      const client = yield* rawClient(yield* serve(handler))
      client.socket.end(wire("GET /"))
      expect((yield* closed(() => seen)).res).toEqual(["close"])
    })
  )

  it.live.each(["destroy", "destroySoon", "end"] as const)("still sends what was ended before socket.%s", (close) =>
    Effect.gen(function* () {
      const handler = mount((req, res) => (res.writeHead(413).end(), req.socket[close]()))
      const statuses = yield* alike((server) =>
        Effect.map(
          Effect.flatMap(serve(handler, server), (port) => ask(port, wire("PUT /", [], "body"))),
          statusesIn
        )
      )
      expect(statuses).toEqual([413])
    })
  )

  /** Each closes the socket while the client reads nothing, and returns the size of the body, which ends with "z". */
  const CLOSINGS: Record<string, (res: ServerResponse, socket: Net.Socket) => number | Promise<number>> = {
    "end after a large body": (res, socket) => (res.end("z".repeat(16 * MIB)), socket.end(), 16 * MIB),
    "destroySoon after a stream": (res, socket) => {
      res.write(Buffer.alloc(16 * MIB))
      res.end("z")
      socket.destroySoon()
      return 16 * MIB + 1
    },
    "end in place of the response's": (res, socket) => (res.write("a", () => (res.write("z"), socket.end())), 2),
    "the response's destroy at finish": (res) => (res.write("a"), res.end("z", () => res.destroy()), 2),
    "destroy at finish, with a full socket": async (res, socket) => {
      let size = 1
      for (; socket.writableLength === 0; size += 20_000) {
        res.write(Buffer.alloc(20_000))
        for (let pass = 0; pass < 3; pass++) await new Promise(setImmediate)
      }
      res.end("z", () => socket.destroy())
      return size
    }
  }

  it.live.each(Object.keys(CLOSINGS))("loses nothing of what was written before %s", (name) =>
    alike((server) =>
      Effect.gen(function* () {
        let size: number | undefined
        const handler = mount(async (req, res) => (size = await CLOSINGS[name](res, req.socket)))
        const socket = Net.connect({ host: HOST, port: yield* serve(handler, server) })
        socket.write("GET / HTTP/1.0\r\n\r\n")
        yield* eventually(() => size)
        const [, body] = (yield* Effect.promise(() => text(socket))).split("\r\n\r\n")
        expect([body.length, body.at(-1)]).toEqual([size, "z"])
      })
    )
  )

  it.live.each(["end", "destroy"] as const)("reads no further request after the app's socket.%s", (close) =>
    Effect.gen(function* () {
      let calls = 0
      const client = yield* rawClient(yield* serve(mount((req, res) => (calls++, res.end("a"), req.socket[close]()))))
      yield* client.send(wire("GET /") + wire("GET /"))
      expect([statusesIn(yield* client.untilClosed), calls]).toEqual([[200], 1])
    })
  )

  it.live("does not finish a response that is ended after its socket was destroyed", () =>
    Effect.gen(function* () {
      const events = yield* alike((server) =>
        Effect.gen(function* () {
          let seen: ReturnType<typeof watch> | undefined
          const handler = mount((req, res) => {
            seen = watch(req, res)
            setTimeout(() => (req.socket.destroy(), res.end("a")))
          })
          yield* ask(yield* serve(handler, server), wire("GET /"))
          return (yield* closed(() => seen)).res
        })
      )
      expect(events).toEqual(["close"])
    })
  )

  it.live("lets a listener answer a timeout, which does not outlast its request", () =>
    Effect.gen(function* () {
      const handler = mount((req, res) => {
        if (req.url === "/slow") res.setTimeout(20, () => res.writeHead(504).end())
        else res.end(String(req.socket.timeout))
      })
      const answers = yield* alike((server) =>
        Effect.gen(function* () {
          const send = yield* oneConnection(yield* serve(handler, server))
          return [yield* send("/slow"), yield* send("/")]
        })
      )
      expect(answers).toMatchObject([{ status: 504 }, { text: "0", isReused: true }])
    })
  )
})

describe("the Effect handler", () => {
  const logged = <E>(handler: Effect.Effect<HttpServerResponse.HttpServerResponse, E, any>, path = "/") =>
    alike((server) =>
      quietly(({ logs }) =>
        Effect.gen(function* () {
          const send = yield* oneConnection(yield* serve(handler, server, HttpMiddleware.logger))
          const answers = [yield* send(path), yield* send(path)]
          yield* eventually(() => logs.length === 2)
          expect(answers[1].isReused).toBe(true)
          return { ...answers[0], logged: logs[0].annotations["http.status"] }
        })
      )
    )

  it.live("has its response ignored once Node's has ended, though middleware sees it", () =>
    Effect.gen(function* () {
      const handler = Effect.map(nodeObjects, ({ res }) => {
        res.writeHead(201).end("x".repeat(4 * MIB))
        return HttpServerResponse.text("ignored", { status: 202 })
      })
      const { logged: status, text: body, ...answer } = yield* logged(handler)
      expect([answer.status, body.length, status]).toEqual([201, 4 * MIB, 202])
    })
  )

  it.live.each(["/text", "/stream", "/empty", "/failure"])("answers %s through Node's response", (path) =>
    Effect.gen(function* () {
      const finished: Array<unknown> = []
      const handler = Effect.flatMap(nodeObjects, ({ res }) => {
        res.setHeader("X-Node", "1").setHeader("X-Both", "node")
        res.on("finish", () => finished.push([res.statusCode, res.writableEnded, res.getHeader("x-both")]))
        const options = { status: 201, headers: { "x-both": "effect" } }
        if (path === "/failure") return Effect.fail("no")
        if (path === "/empty") return Effect.succeed(HttpServerResponse.empty(options))
        const response =
          path === "/text"
            ? HttpServerResponse.text("ab", options)
            : HttpServerResponse.stream(streamOf("a", "b"), options)
        return Effect.succeed(
          HttpServerResponse.setCookiesUnsafe(response, [
            ["a", "1"],
            ["b", "2"]
          ])
        )
      })
      const answer = yield* logged(handler)
      const [status, both] = path === "/failure" ? [500, "node"] : [201, "effect"]
      expect(answer).toMatchObject({ status, logged: status, headers: { "x-node": "1", "x-both": both } })
      expect(finished).toEqual(Array.from({ length: 4 }, () => [status, true, both]))
    })
  )

  it.live("does not hold the next request up, and is not interrupted, once Node's response has finished", () =>
    Effect.gen(function* () {
      const exits = yield* alike((server) =>
        Effect.gen(function* () {
          const ended: Array<string> = []
          const sockets: Array<Net.Socket> = []
          const handler = Effect.flatMap(nodeObjects, ({ req, res }) => {
            sockets.push(req.socket)
            res.end(`<${req.url}>`)
            return Effect.interruptible(eventually(() => sockets[1]?.closed))
          }).pipe(
            Effect.as(HttpServerResponse.empty()),
            Effect.onExit((exit) => Effect.sync(() => ended.push(exit._tag)))
          )
          const client = yield* rawClient(yield* serve(handler, server))
          yield* client.send(wire("GET /1") + wire("GET /2"))
          yield* client.until("</2>")
          client.socket.end()
          yield* eventually(() => ended.length === 2)
          return ended
        })
      )
      expect(exits).toEqual(["Success", "Success"])
    })
  )

  it.live.each(["returns", "streams and fails"])("cuts a response that has begun when it %s", (how) =>
    Effect.gen(function* () {
      const result = yield* alike((server) =>
        quietly(() =>
          Effect.gen(function* () {
            let seen: ReturnType<typeof watch> | undefined
            let hasFailed = false
            const handler = Effect.flatMap(nodeObjects, ({ req, res }) => {
              seen = watch(req, res)
              const arrived = client.until("part")
              if (how === "returns") return Effect.as((res.write("part"), arrived), HttpServerResponse.empty())
              const failing = Stream.fromEffect(Effect.andThen(arrived, Effect.fail("no")))
              return Effect.succeed(HttpServerResponse.stream(Stream.concat(streamOf("part"), failing)))
            })
            const noting = HttpMiddleware.make((app) =>
              Effect.onError(app, (cause) => Effect.sync(() => (hasFailed = !Cause.hasInterruptsOnly(cause))))
            )
            const client: Effect.Success<ReturnType<typeof rawClient>> = yield* rawClient(
              yield* serve(handler, server, noting)
            )
            yield* client.send(wire("GET /"))
            const received = yield* client.untilClosed
            yield* eventually(() => hasFailed)
            return [received.split("\r\n\r\n")[1], (yield* closed(() => seen)).res]
          })
        )
      )
      expect(result).toEqual(["4\r\npart\r\n", ["close"]])
    })
  )

  it.live("keeps its scope open until a large array has been written through Node's response", () =>
    alike((server) =>
      Effect.gen(function* () {
        const pooled = Effect.acquireRelease(
          Effect.sync(() => Buffer.alloc(16 * MIB, "a")),
          (bytes) => Effect.sync(() => bytes.fill("x"))
        )
        const port = yield* serve(
          Effect.map(Effect.andThen(nodeObjects, pooled), HttpServerResponse.uint8Array),
          server
        )
        const answer = yield* (yield* oneConnection(port))("/")
        expect([answer.text.length, answer.text.indexOf("x")]).toEqual([16 * MIB, -1])
      })
    )
  )

  it.live("gets a 500 and a ResponseError for a response that Node's refuses", () =>
    quietly(({ reports }) =>
      Effect.gen(function* () {
        const handler = Effect.as(nodeObjects, HttpServerResponse.text("ab", { headers: { "x-a": "a\nb" } }))
        const client = yield* rawClient(yield* serve(handler, ours(), HttpMiddleware.logger))
        yield* client.send(wire("GET /"))
        expect(statusesIn(yield* client.untilClosed)).toEqual([500])
        expect(reports).toEqual([expect.stringContaining("Invalid character in header content")])
      })
    )
  )

  it.live("has its Stream stopped when the client leaves, and logs no error", () =>
    Effect.gen(function* () {
      const result = yield* alike((server) =>
        quietly(({ logs, reports }) =>
          Effect.gen(function* () {
            const body = Stream.concat(streamOf("part"), Stream.never)
            const handler = Effect.as(nodeObjects, HttpServerResponse.stream(body))
            const client = yield* rawClient(yield* serve(handler, server, HttpMiddleware.logger))
            yield* client.send(wire("GET /"))
            yield* client.until("part")
            client.socket.destroy()
            yield* eventually(() => logs.length > 0)
            return [logs[0].annotations["http.status"], reports]
          })
        )
      )
      expect(result).toEqual([200, []])
    })
  )

  it.live("leaves middleware an ended response with its status", () =>
    Effect.gen(function* () {
      const facts = yield* alike((server) =>
        Effect.gen(function* () {
          const seen: Array<unknown> = []
          const after = HttpMiddleware.make((app) =>
            Effect.tap(app, () =>
              Effect.map(nodeObjects, ({ res }) => seen.push([res.statusCode, res.headersSent, res.writableEnded]))
            )
          )
          const handler = Effect.succeed(HttpServerResponse.text("hi", { status: 201 }))
          const send = yield* oneConnection(yield* serve(handler, server, after))
          return [yield* send("/"), yield* send("/"), seen]
        })
      )
      expect(facts[2]).toEqual([
        [201, true, true],
        [201, true, true]
      ])
    })
  )

  it.live("keeps each request's async context in the listeners of its objects", () =>
    Effect.gen(function* () {
      const storage = new AsyncLocalStorage<string>()
      const seen: Array<unknown> = []
      const handler = mount((req, res) => {
        seen.push(storage.getStore())
        storage.run(req.url!, () => {
          res.on("finish", () => seen.push(storage.getStore()))
          req.resume().on("end", () => res.end(`<${storage.getStore()}>`))
        })
      })
      const client = yield* rawClient(yield* serve(handler))
      yield* client.send(wire("PUT /1", [], "a") + wire("PUT /2", [], "b"))
      yield* client.until("</2>")
      expect(seen).toEqual([undefined, "/1", undefined, "/2"])
    })
  )

  it.live("leaves no listener on the socket from one request to the next", () =>
    Effect.gen(function* () {
      const handler = mount((req, res) => {
        void (req as { signal?: AbortSignal }).signal
        const { socket } = req
        res.end(String(socket.eventNames().reduce((sum, name) => sum + socket.listenerCount(name), 0)))
      })
      const send = yield* oneConnection(yield* serve(handler))
      const headers = { connection: "upgrade", upgrade: "declined" }
      const answers = yield* Effect.replicateEffect(send("/", { headers }), 3)
      expect(answers.slice(1)).toMatchObject([0, 0].map(() => ({ text: answers[0].text, isReused: true })))
    })
  )
})

describe("shutdown", () => {
  it.live("waits for a response that is being written, and then closes one that goes on", () =>
    Effect.gen(function* () {
      const responses: Record<string, ServerResponse> = {}
      const handler = mount((req, res) => (responses[req.url!] = res).write("begun"))
      const scope = yield* Scope.make()
      const server = Layer.provide(ours({ gracefulShutdownTimeout: 500 }), recorder().layer)
      const port = yield* Scope.provide(serve(handler, server), scope)
      const [ending, endless] = [yield* rawClient(port), yield* rawClient(port)]
      yield* Effect.all([ending.send(wire("GET /ending")), endless.send(wire("GET /endless"))])
      yield* Effect.all([ending.until("begun"), endless.until("begun")])
      const finishing = Effect.map(Effect.yieldNow, () => responses["/ending"].end("ended"))
      yield* Effect.all([Scope.close(scope, Exit.void), finishing], { concurrency: 2 })
      expect(yield* ending.untilClosed).toMatch(/ended\r\n0\r\n\r\n$/)
      expect(yield* endless.untilClosed).toMatch(/begun\r\n$/)
      expect(responses["/endless"].closed).toBe(true)
    })
  )
})

describe("an upgrade", () => {
  it.live("can be taken over by `ws` on the request's socket", () =>
    Effect.gen(function* () {
      const result = yield* alike((server) =>
        Effect.gen(function* () {
          const sockets = new WebSocketServer({ noServer: true })
          let code: number | undefined
          const handler = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) =>
            Effect.callback<HttpServerResponse.HttpServerResponse>((resume) => {
              const req = NodeHttpServerRequest.toIncomingMessage(request) as IncomingMessage
              sockets.handleUpgrade(req, req.socket, Buffer.alloc(0), (peer) => {
                peer.on("message", (data) => peer.send(data))
                peer.on("close", (given) => ((code = given), resume(Effect.succeed(HttpServerResponse.empty()))))
              })
            })
          )
          const client = new WebSocket(`ws://${HOST}:${yield* serve(handler, server)}`)
          yield* Effect.promise(() => once(client, "open"))
          client.send("x".repeat(MIB))
          const [echo] = yield* Effect.promise(() => once(client, "message"))
          client.close(4000)
          yield* eventually(() => code)
          return [echo.length, code]
        })
      )
      expect(result).toEqual([MIB, 4000])
    })
  )

  it.live("gives its taker the bytes behind the request, and a FIN at shutdown", () =>
    Effect.gen(function* () {
      const handler = mount(({ socket }) => (socket.write("HTTP/1.1 101 Yes\r\n\r\n"), socket.pipe(socket)))
      const scope = yield* Scope.make()
      const client = yield* rawClient(
        yield* Scope.provide(serve(handler, ours({ gracefulShutdownTimeout: Infinity })), scope)
      )
      yield* client.send(wire("GET /", ["Connection: upgrade", "Upgrade: echo"]) + "early ")
      yield* client.until("early ")
      yield* client.send("late")
      yield* client.until("late")
      yield* Scope.close(scope, Exit.void)
      expect(yield* client.untilClosed).toBe("HTTP/1.1 101 Yes\r\n\r\nearly late")
    })
  )

  it.live("leaves its taker the socket's timeout, and closes the response only with the socket", () =>
    Effect.gen(function* () {
      const events = yield* alike((server) =>
        Effect.gen(function* () {
          const seen: Array<string> = []
          const handler = mount(({ socket }, res) => {
            res.on("close", () => seen.push("close"))
            socket.setTimeout(20, () => (seen.push("timeout"), socket.destroy()))
            socket.on("data", () => {}).write("HTTP/1.1 101 Yes\r\n\r\n")
          })
          const client = yield* rawClient(yield* serve(handler, server))
          yield* client.send(wire("GET /", ["Connection: upgrade", "Upgrade: echo"]))
          yield* eventually(() => seen.includes("close"))
          return [...seen, yield* client.untilClosed]
        })
      )
      expect(events).toEqual(["timeout", "close", "HTTP/1.1 101 Yes\r\n\r\n"])
    })
  )

  it.live("is closed when the app answers through the response after it has taken the socket", () =>
    quietly(({ reports }) =>
      Effect.gen(function* () {
        const client = yield* rawClient(
          yield* serve(mount(({ socket }, res) => (socket.on("data", () => {}), res.end())))
        )
        yield* client.send(wire("GET /", ["Connection: upgrade", "Upgrade: echo"]))
        expect([yield* client.untilClosed, reports.length]).toEqual(["", 1])
      })
    )
  )

  it.live("still works through Effect when Node's objects have been made", () =>
    Effect.gen(function* () {
      const handler = Effect.gen(function* () {
        const socket = yield* (yield* nodeObjects).request.upgrade
        const { pull } = yield* socket.reader
        const { writeAll } = yield* socket.writer
        yield* Effect.ignore(Effect.forever(Effect.flatMap(pull, writeAll)))
        return HttpServerResponse.empty()
      })
      const client = new WebSocket(`ws://${HOST}:${yield* serve(handler)}`)
      yield* Effect.promise(() => once(client, "open"))
      client.send("hi")
      expect(String((yield* Effect.promise(() => once(client, "message")))[0])).toBe("hi")
      client.close()
    })
  )
})

it.live("a request that the app comes back to after a piece has been given up fails, and does not end", () =>
  Effect.gen(function* () {
    let request: IncomingMessage
    const port = yield* serve(
      mount((req, res) => void (request = req).once("data", () => (req.pause(), setImmediate(() => res.end("early")))))
    )
    const client = yield* rawClient(port)
    yield* Effect.andThen(client.send(`${wire("PUT /", ["Content-Length: 6"])}aa`), client.until("early"))
    yield* Effect.andThen(
      client.send("bb"),
      eventually(() => request.destroyed)
    )
    expect([request!.complete, yield* Effect.promise(() => text(request).catch((error) => error._tag))]).toEqual([
      false,
      "BodyClosed"
    ])
  })
)
