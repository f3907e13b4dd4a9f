// What RFC 9110 and RFC 9112 ask of a server beyond framing.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { type Connection, type Fields, Head } from "effect-http1"
import { TestClock } from "effect/testing"
import { ourServer, rawClient } from "../support/peers.ts"
import { bytes, OK, POST, sized } from "../support/wire.ts"

const ok = { head: Head.response({ status: 200, reason: "OK" }) }
const get = (more = "", version = "1.1") => `GET / HTTP/${version}\r\nHost: a.test\r\n${more}\r\n`

const ask = Effect.fnUntraced(function* (wire: string, reply: Connection.Reply = ok) {
  const client = yield* rawClient((yield* ourServer(() => Effect.succeed(reply))).port)
  client.socket.end(wire, "latin1")
  const undated = yield* client.untilClosed
  return { undated, raw: client.raw(), status: Number(undated.slice(9, 12)) }
})

it.effect("Date is on replies and refusals, follows the clock, and yields to the handler's own", () =>
  Effect.gen(function* () {
    const dates = (...args: Parameters<typeof ask>) => Effect.map(ask(...args), ({ raw }) => raw.match(/date: .*/gi))
    yield* TestClock.setTime(784_111_777_000)
    expect(yield* dates(`${get()}junk\r\n`)).toEqual(Array(2).fill("Date: Sun, 06 Nov 1994 08:49:37 GMT"))
    yield* TestClock.adjust("1 second")
    expect(yield* dates(get())).toEqual(["Date: Sun, 06 Nov 1994 08:49:38 GMT"])
    expect(yield* dates(get(), { head: { ...ok.head, fields: [["date", "mine"]] } })).toEqual(["date: mine"])
  })
)

it.live.each(["text", Stream.make(bytes("streamed"))])("a 205 has no content, and says so %#", (body) =>
  Effect.gen(function* () {
    const head = Head.response({ status: 205, fields: [["Content-Length", "4"]] })
    expect((yield* ask(get() + get(), { head, body })).undated).toBe(`HTTP/1.1 205 \r\n${sized("")}`.repeat(2))
  })
)

describe("a 101", () => {
  const offer = (protocols: string, version?: string) =>
    get(`Connection: upgrade\r\nUpgrade: ${protocols}\r\n`, version)
  it.live.each<[string, Fields.Fields, number]>([
    [offer("a, WebSocket"), [["Upgrade", "websocket"]], 101],
    [offer("TLS/1.2"), [["Upgrade", "TLS"]], 101],
    [offer("a", "1.0"), [["Upgrade", "a"]], 500],
    [get(), [["Upgrade", "a"]], 500],
    [offer("a"), [], 500],
    [offer("a"), [["Upgrade", "ab"]], 500],
    [offer("a/1"), [["Upgrade", "a/2"]], 500],
    [offer("a"), [["Upgrade", "a, b"]], 500]
  ])("to %j with %j gives %i", ([wire, fields, status]) =>
    Effect.gen(function* () {
      expect((yield* ask(wire, { head: Head.response({ status: 101, fields }) })).status).toBe(status)
    })
  )
})

const host = (value: string) => `GET / HTTP/1.1\r\nHost: ${value}\r\n\r\n`
const line = (start: string) => `${start} HTTP/1.1\r\nHost: a.test\r\n\r\n`

it.live.each([
  ...["[zz]", "[]", "[::1", "[1.2.3.4]", "[:::]", "[::1]x", "a:b", "a%zz", "u@a", "a/b"].map((it) => [host(it), 400]),
  ...["[::1]:80", "[::ffff:1.2.3.4]", "[fe80::1%25eth0]", "[v1.a]", "a%41", "a:", ""].map((it) => [host(it), 200]),
  ...["a.test", "a.test:", ":443", "a.test:0", "a.test:65536", "[::1]", "/"].map((it) => [line(`CONNECT ${it}`), 400]),
  ...["CONNECT a.test:443", "CONNECT [::1]:1", "OPTIONS *", "GET http://a.test"].map((it) => [line(it), 200]),
  [line("GET a.test"), 400],
  [`${POST}Transfer-Encoding: chunked, foo\r\n\r\n`, 400],
  [`${POST}Transfer-Encoding: foo\r\n\r\n`, 400],
  [`${POST}Transfer-Encoding: foo, chunked\r\n\r\n`, 501]
] as Array<[string, number]>)("%j gives %i", ([wire, status]) =>
  Effect.gen(function* () {
    expect((yield* ask(wire)).status).toBe(status)
  })
)

it.live("HTTP/1.2 is answered as 1.1, and kept alive", () =>
  Effect.gen(function* () {
    expect((yield* ask(get("", "1.2") + get())).undated).toBe((OK + sized("")).repeat(2))
  })
)
