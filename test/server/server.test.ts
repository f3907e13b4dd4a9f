import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Stream } from "effect"
import { Body, type Connection, Head, Message, Policy } from "effect-http1"
import { Socket } from "effect/socket"
import { TestClock } from "effect/testing"
import { gzipSync } from "node:zlib"
import { curl, eventually, ourServer, rawClient, undated } from "../support/peers.ts"
import { bytes, CHUNKED, decode, endless, OK, POST, sized, text } from "../support/wire.ts"

const ok = Head.response({ status: 200, reason: "OK" })
const get = (target: string, more = "") => `GET ${target} HTTP/1.1\r\nHost: a.test\r\n${more}\r\n`
const echo = ({ body }: Connection.Request) => Effect.map(Body.bytes(body), (data) => ({ head: ok, body: data }))
const ignoring = ({ head }: Connection.Request) => Effect.succeed({ head: ok, body: head.target })

const talk = Effect.fnUntraced(function* (...args: Parameters<typeof ourServer>) {
  const server = yield* ourServer(...args)
  return { ...server, ...(yield* rawClient(server.port)) }
})

describe("real clients", () => {
  it.live("curl keeps the connection, and gets a 100 for its upload", () =>
    Effect.gen(function* () {
      const { sockets, url } = yield* ourServer(echo)
      const data = "x".repeat(100_000)
      const { stderr, stdout } = yield* curl(
        ["-v", "-H", "Expect: 100-continue", "--data-binary", "@-", url, url],
        data
      )
      expect(stdout).toBe(data + data)
      expect(stderr).toContain("< HTTP/1.1 100 Continue")
      expect(sockets).toHaveLength(1)
    })
  )

  it.live("curl reads a stream until close in HTTP/1.0, and a reply to HEAD", () =>
    Effect.gen(function* () {
      const { url } = yield* ourServer(() => Effect.succeed({ head: ok, body: Stream.make(bytes("a"), bytes("b")) }))
      expect(undated((yield* curl(["-i", "--http1.0", url])).stdout)).toBe(`${OK}Connection: close\r\n\r\nab`)
      expect(undated((yield* curl(["-I", url, url])).stdout)).toBe(`${OK}\r\n${OK}\r\n`)
    })
  )

  it.live("curl reads an early 413 although it is still uploading", () =>
    Effect.gen(function* () {
      const { url } = yield* ourServer(() => Effect.succeed({ head: Head.response({ status: 413 }), body: "no" }))
      const { stdout } = yield* curl(["-i", "-H", "Expect:", "--data-binary", "@-", url], "x".repeat(20_000_000))
      expect(undated(stdout)).toBe("HTTP/1.1 413 \r\nContent-Length: 2\r\nConnection: close\r\n\r\nno")
    })
  )

  it.live("fetch streams in both directions", () =>
    Effect.gen(function* () {
      const { url } = yield* ourServer(({ body }) => Effect.succeed({ head: ok, body: Body.stream(body) }))
      const data = "abc".repeat(1_000_000)
      const options = { method: "POST", body: new Blob([data]).stream(), duplex: "half" }
      expect(yield* Effect.promise(async () => (await fetch(url, options)).text())).toBe(data)
    })
  )
})

describe("keep-alive", () => {
  it.live("answers pipelined requests in order, past unread bodies, after the client's half-close", () =>
    Effect.gen(function* () {
      const peer = yield* talk((request) => Effect.delay(ignoring(request), request.head.target === "/1" ? 20 : 0))
      peer.socket.end(get("/1") + POST + sized(get("/hidden")) + `${POST}${CHUNKED}1\r\nx\r\n0\r\n\r\n` + get("/4"))
      expect(yield* peer.untilClosed).toBe(["/1", "/", "/", "/4"].map((body) => OK + sized(body)).join(""))
      expect(yield* peer.result).toBe("done")
    })
  )

  it.live("stops after Connection: close from either side", () =>
    Effect.gen(function* () {
      const closing = { head: { ...ok, fields: [["Connection", "close"] as const] } }
      for (const [handler, more] of [
        [ignoring, "Connection: close\r\n"],
        [() => Effect.succeed(closing), ""]
      ] as const) {
        const peer = yield* talk(handler)
        yield* peer.send(get("/1", more) + get("/2"))
        expect((yield* peer.untilClosed).match(/HTTP\/1.1|Connection: close/g)).toEqual([
          "HTTP/1.1",
          "Connection: close"
        ])
      }
    })
  )
})

describe("Expect", () => {
  const EXPECTING = `${POST}Expect: 100-continue\r\nContent-Length: 2\r\n\r\n`

  it.live.each([echo, ({ body }: Connection.Request) => Effect.succeed({ head: ok, body: Body.stream(body) })])(
    "gets a 100 before the reply when the body is read %#",
    (handler) =>
      Effect.gen(function* () {
        const peer = yield* talk(handler)
        yield* peer.send(EXPECTING)
        yield* peer.until("100 Continue\r\n\r\n")
        peer.socket.end("hi")
        const wire = yield* peer.untilClosed
        expect((yield* Effect.promise(() => decode(wire))).bodies).toEqual(["", "hi"])
      })
  )

  it.live("gets no 100, and a close, when it is not", () =>
    Effect.gen(function* () {
      const peer = yield* talk(ignoring)
      yield* peer.send(EXPECTING)
      expect(yield* peer.untilClosed).toBe(`${OK}Content-Length: 1\r\nConnection: close\r\n\r\n/`)
    })
  )

  it.live("a handler can send other interim responses, but not to HTTP/1.0", () =>
    Effect.gen(function* () {
      const peer = yield* talk((request) =>
        Effect.andThen(request.sendInterim(Head.response({ status: 103 })), ignoring(request))
      )
      yield* peer.send(`${get("/")}GET / HTTP/1.0\r\n\r\n`)
      expect((yield* peer.untilClosed).match(/(?<=1\.1 )\d+/g)).toEqual(["103", "200", "200"])
    })
  )
})

describe("bad input", () => {
  const policy = Policy.make({ limits: { head: 200, collectedBody: 5 } })

  it.live.each([
    ["junk\r\n", 400, "MalformedHead"],
    ["GET / HTTP/1.1\r\n\r\n", 400, "MalformedHead"],
    [get("/", "host: a.test\r\n"), 400, "MalformedHead"],
    ["GET / HTTP/1.1\r\nHost: a b\r\n\r\n", 400, "MalformedHead"],
    [`${POST}Content-Length: 1\r\n${CHUNKED}`, 400, "AmbiguousFraming"],
    [`${POST}Transfer-Encoding: rot13, chunked\r\n\r\n`, 501, "UnsupportedTransferEncoding"],
    [`${POST}${CHUNKED}zz`, 400, "MalformedChunk"],
    [POST + sized("too long"), 413, "LimitExceeded"],
    [get(`/${"a".repeat(200)}`), 414, "LimitExceeded"],
    [get("/", `A: ${"a".repeat(200)}\r\n`), 431, "LimitExceeded"],
    [get("/", "Expect: a miracle\r\n"), 417, undefined]
  ] as const)("%j gets %i and a close", ([wire, status, tag]) =>
    Effect.gen(function* () {
      const peer = yield* talk(echo, { policy })
      yield* peer.send(POST + sized("hi") + wire + get("/never"))
      const output = yield* peer.untilClosed
      const { error, messages } = yield* Effect.promise(() => decode(output))
      expect({ error, messages }).toMatchObject({
        error: undefined,
        messages: [{ body: "hi" }, { head: { status }, reusable: false }]
      })
      expect(output.match(/HTTP\/1.1/g)).toHaveLength(2)
      expect((yield* peer.result)._tag).toBe(tag)
    })
  )
})

it.live.each([
  ["gzip", "junk", 400],
  ["rot13", "junk", 415],
  ["gzip", text(gzipSync("x".repeat(100))), 413]
] as const)("a fault in an upload coded %s is the client's %#", ([coding, data, status]) =>
  Effect.gen(function* () {
    const peer = yield* talk((request) =>
      Effect.as(Body.bytes(Message.content(request), { maxBytes: 99 }), { head: ok })
    )
    yield* peer.send(`${POST}Content-Encoding: ${coding}\r\n${sized(data)}`)
    expect((yield* peer.untilClosed).slice(9, 12)).toBe(String(status))
  })
)

describe("a handler's fault", () => {
  it.live.each([
    [Effect.fail("mine"), "mine"],
    [Effect.die("bug"), "defect"],
    [Effect.succeed({ head: Head.response({ status: 101 }) }), "InvalidMessage"],
    [Effect.succeed({ head: ok, tunnel: () => Effect.void }), "InvalidMessage"],
    [Effect.succeed({ head: { ...ok, fields: [["A", "b\r\nC: d"]] } }), "InvalidMessage"],
    [Effect.succeed({ head: Head.response({ status: 100 }) }), "InvalidMessage"]
  ] as const)("before the reply is a 500 %#", ([reply, result]) =>
    Effect.gen(function* () {
      const peer = yield* talk(() => reply as any)
      yield* peer.send(get("/"))
      expect(yield* peer.untilClosed).toMatch(/^HTTP\/1.1 500 /)
      expect(yield* Effect.map(peer.result, (error) => error._tag ?? error)).toBe(result)
    })
  )

  it.live("inside the body leaves it unfinished", () =>
    Effect.gen(function* () {
      const peer = yield* talk(() =>
        Effect.succeed({ head: ok, body: Stream.concat(Stream.make(bytes("a")), Stream.fail("mine")) })
      )
      yield* peer.send(get("/"))
      expect(yield* peer.untilClosed).toBe(`${OK}${CHUNKED}1\r\na\r\n`)
      expect(yield* peer.result).toBe("mine")
    })
  )
})

describe("timeouts", () => {
  const options = { headTimeout: "10 seconds", idleTimeout: "30 seconds" } as const
  const delivered = (peer: Effect.Success<ReturnType<typeof talk>>, wire: string) =>
    Effect.andThen(
      peer.send(wire),
      eventually(() => peer.sockets[0]?.bytesRead === peer.socket.bytesWritten)
    )

  it.effect("a head that drips gets 408 at its deadline", () =>
    Effect.gen(function* () {
      const peer = yield* talk(echo, options)
      for (const part of ["GET", " /"]) yield* Effect.andThen(delivered(peer, part), TestClock.adjust("5 seconds"))
      expect(yield* peer.untilClosed).toMatch(/^HTTP\/1.1 408 /)
      expect(yield* peer.result).toMatchObject({ _tag: "ConnectionTimeout", option: "headTimeout" })
    })
  )

  it.effect("a stalled body gets 408", () =>
    Effect.gen(function* () {
      const peer = yield* talk(echo, options)
      yield* Effect.andThen(delivered(peer, `${POST}Content-Length: 2\r\n\r\nh`), TestClock.adjust("30 seconds"))
      expect(yield* peer.untilClosed).toMatch(/^HTTP\/1.1 408 /)
      expect(yield* peer.result).toMatchObject({ _tag: "ConnectionTimeout", option: "idleTimeout" })
    })
  )

  it.effect("an idle connection closes without a word, whatever blank lines come", () =>
    Effect.gen(function* () {
      const peer = yield* talk(ignoring, options)
      for (const part of [get("/"), "\r\n"])
        yield* Effect.andThen(delivered(peer, part), TestClock.adjust("15 seconds"))
      expect(yield* peer.untilClosed).toBe(OK + sized("/"))
      expect(yield* peer.result).toBe("done")
    })
  )

  it.live.each(["stops reading", "resets", "closes"])("an endless reply ends when the client %s", (how) =>
    Effect.gen(function* () {
      const released = yield* Deferred.make<void>()
      const body = Stream.ensuring(endless("x"), Deferred.succeed(released, undefined))
      const peer = yield* talk(() => Effect.succeed({ head: ok, body }), {
        idleTimeout: how === "stops reading" ? 200 : Infinity
      })
      yield* Effect.andThen(peer.send(get("/")), peer.until("xxx"))
      if (how === "stops reading") peer.socket.pause()
      else if (how === "resets") peer.socket.resetAndDestroy()
      else peer.socket.destroy()
      expect((yield* peer.result)._tag).toBe(how === "stops reading" ? "ConnectionTimeout" : "SocketError")
      yield* Deferred.await(released)
      expect(peer.open()).toBe(0)
    })
  )
})

describe("switching protocols", () => {
  const echoTunnel = Effect.fnUntraced(function* (socket: Socket.Socket) {
    const [pull, writer] = [yield* Socket.readerBytes(socket), yield* socket.writer]
    yield* Effect.ignore(Effect.forever(Effect.flatMap(pull, writer.writeAll)))
  })

  it.live.each([
    [`${POST}Connection: Upgrade\r\nUpgrade: echo\r\n${sized("the request's own body")}`, 101],
    ["CONNECT a.test:443 HTTP/1.1\r\nHost: a.test:443\r\n\r\n", 200]
  ] as const)("hands over the bytes buffered behind %j", ([wire, status]) =>
    Effect.gen(function* () {
      const head = Head.response({ status, fields: [["Upgrade", "echo"]] })
      const peer = yield* talk(() => Effect.succeed({ head, tunnel: echoTunnel }))
      yield* Effect.andThen(peer.send(`${wire}early `), peer.until("early "))
      peer.socket.end("late")
      expect(yield* peer.untilClosed).toBe(`HTTP/1.1 ${status} \r\nUpgrade: echo\r\n\r\nearly late`)
      expect(yield* peer.result).toBe("done")
    })
  )

  it.live("a declined upgrade is an ordinary request", () =>
    Effect.gen(function* () {
      const peer = yield* talk(echo)
      peer.socket.end(`${POST}Connection: Upgrade\r\nUpgrade: h2c\r\n${sized("one")}${POST}${sized("two")}`)
      expect(yield* peer.untilClosed).toBe(OK + sized("one") + OK + sized("two"))
    })
  )
})
