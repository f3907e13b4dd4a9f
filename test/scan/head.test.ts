import { describe, expect, it } from "@effect/vitest"
import { Option, Result } from "effect"
import { Fields, Head, Parser, Policy } from "effect-http1"
import { decodeLatin1, portableLatin1 } from "../../src/internal/scan/text.ts"
import { bytes, OK, text } from "../support/wire.ts"

const request = (wire: string) => Result.merge(Head.parseRequest(bytes(wire))) as any
const response = (wire: string) => Result.merge(Head.parseResponse(bytes(wire))) as any

describe("Head", () => {
  it("is plain data in wire order and letter case", () => {
    const wire = "\r\nM-SEARCH /\xe9 HTTP/1.0\r\nB:\t 1 \t\r\na:\r\nB:x\ty\r\n\r\n"
    expect(request(`${wire}body`)).toStrictEqual({
      head: Head.request({
        method: "M-SEARCH",
        target: "/\xe9",
        version: "1.0",
        fields: [
          ["B", "1"],
          ["a", ""],
          ["B", "x\ty"]
        ]
      }),
      length: wire.length,
      repairs: []
    })
  })

  it.each([
    ["HTTP/1.1 200", 200, ""],
    ["HTTP/1.1 200 ", 200, ""],
    ["HTTP/1.1 999 Not \xe9ven\tclose", 999, "Not \xe9ven\tclose"]
  ])("accepts %j", (line, status, reason) => {
    expect(response(`${line}\r\n\r\n`).head).toMatchObject({ status, reason })
  })

  it.each([
    "HTTP/1.1",
    "HTTP/1.1 20",
    "HTTP/1.1 2000",
    "HTTP/1.1 099 x",
    "HTTP/1.1 200OK",
    "HTTP/2 200",
    "HTTP/1.x 200",
    "HTTP/1.10 200",
    "HTTP/1.1\t200"
  ])("refuses the status line %j as soon as it is whole, under any policy", (line) => {
    const result = Head.parseResponse(bytes(`${line}\r\n`), { policy: Policy.tolerant })
    expect(Result.merge(result)).toMatchObject({ _tag: "MalformedHead", text: line })
  })

  it.each([
    "GET",
    "GET /",
    "GET  HTTP/1.1",
    "GET /a b HTTP/1.1",
    "G@T / HTTP/1.1",
    "GET /\x01 HTTP/1.1",
    "GET / HTTP/1.1x",
    "GET\t/ HTTP/1.1"
  ])("refuses the request line %j as soon as it is whole, under any policy", (line) => {
    const result = Head.parseRequest(bytes(`${line}\r\n`), { policy: Policy.tolerant })
    expect(Result.merge(result)).toMatchObject({ _tag: "MalformedHead", text: line })
  })

  it("has as many fields as were sent, whatever the parser saw before", () => {
    const counts = [900, 1, 0, 70]
    const parser = Parser.responses({ requestMethod: "HEAD" })
    for (const count of counts) {
      Parser.fill(parser, bytes(`${OK}${"A: b\r\n".repeat(count)}\r\n`))
      const [start] = [0, 1, 2].map(() => Result.getOrThrow(Parser.next(parser)) as any)
      expect(start.head).toStrictEqual(
        Head.response({ status: 200, reason: "OK", fields: Array.from({ length: count }, () => ["A", "b"]) })
      )
    }
  })

  it("judges every byte of a value at every alignment", () => {
    for (let byte = 0; byte < 256; byte++) {
      for (let pad = 1; pad <= 4; pad++) {
        const value = `${"~".repeat(pad)}${String.fromCharCode(byte)} ~~~~`
        const isAllowed = byte === 9 || (byte >= 32 && byte !== 127)
        expect(response(`${OK}A: ${value}\r\n\r\n`).head?.fields).toEqual(isAllowed ? [["A", value]] : undefined)
      }
    }
  })

  it("escapes and shortens the offending text", () => {
    const { message, offset } = response(`${OK}A: \x1b[2J\x9b\0${"x".repeat(500)}\r\n`)
    expect(message).toMatch(/^Malformed head: a NUL byte in "A: \\x1b\[2J\\x9b\\x00x{71}"\.\.\. \(at byte 25\)$/)
    expect(offset).toBe(25)
  })

  it("decodes Latin-1 alike with and without Node's help", () => {
    const all = Uint8Array.from({ length: 20_000 }, (_, i) => i)
    for (const input of [all, bytes("caf\xc3\xa9"), bytes("\xef\xbb\xbf\xef\xbf\xbd"), bytes("-plain")]) {
      expect(portableLatin1(input, 1, input.length)).toBe(text(input).slice(1))
      expect(decodeLatin1(input)).toBe(text(input))
    }
  })
})

describe("Fields", () => {
  const fields: Fields.Fields = [
    ["Set-Cookie", "a=1"],
    ["Link", "X, ,y"],
    ["set-cookie", "b=2"]
  ]

  it("looks names up without regard to ASCII case, and no other", () => {
    expect(Fields.get(fields, "SET-COOKIE")).toEqual(Option.some("a=1"))
    expect(Fields.getAll("set-cookie")(fields)).toEqual(["a=1", "b=2"])
    expect(Fields.tokens(fields, "link")).toEqual(["x", "y"])
    expect(Fields.has(fields, "lin\u212a")).toBe(false)
    expect(Fields.remove(fields, ["Set-cookie"])).toEqual([["Link", "X, ,y"]])
  })

  it("converts to and from both kinds of Headers", () => {
    expect(Fields.fromHeaders(Fields.toHeaders(fields))).toEqual([
      ["set-cookie", "a=1, b=2"],
      ["link", "X, ,y"]
    ])
    const web = Result.getOrThrow(Fields.toWebHeaders(fields))
    expect(Fields.fromWebHeaders(web)).toEqual([
      ["link", "X, ,y"],
      ["set-cookie", "a=1"],
      ["set-cookie", "b=2"]
    ])
    expect(Result.merge(Fields.toWebHeaders([["a", "b\nc"]]))).toMatchObject({ _tag: "InvalidMessage" })
  })

  it("joins Cookie lines as one Cookie field would hold them", () => {
    const cookies: Fields.Fields = [
      ["Cookie", "a=1"],
      ["cookie", "b=2"]
    ]
    expect(Fields.toHeaders(cookies).cookie).toBe("a=1; b=2")
    expect(Result.getOrThrow(Fields.toWebHeaders(cookies)).get("cookie")).toBe("a=1; b=2")
  })

  it("gives the web's Headers every value that they take", () => {
    for (let code = 0; code <= 0x100; code++) {
      const value = `a${String.fromCharCode(code)}b`
      const direct = Result.try(() => new Headers([["A", value]]))
      expect([code, Result.isSuccess(Fields.toWebHeaders([["A", value]]))]).toEqual([code, Result.isSuccess(direct)])
    }
  })

  it("keeps the end-to-end fields of a head, and of its trailers", () => {
    const hop = [
      "Keep-Alive",
      "TE",
      "Transfer-Encoding",
      "Upgrade",
      "Proxy-Authorization",
      "Proxy-Authenticate",
      "x-A",
      "B"
    ]
    const head: Fields.Fields = [
      ["Connection", "close, X-a"],
      ["connection", "b"],
      ...hop.map((name) => [name, "1"] as const),
      ...fields
    ]
    expect(Fields.endToEnd(head)).toEqual(fields)
    expect(
      Fields.endToEnd(
        [
          ["b", "1"],
          ["c", "2"]
        ],
        { head }
      )
    ).toEqual([["c", "2"]])
  })
})
