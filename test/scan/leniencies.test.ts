import { describe, expect, it } from "@effect/vitest"
import { Policy } from "effect-http1"
import { CHUNKED, decode, OK, POST, sized } from "../support/wire.ts"

const HI = "2\r\nhi\r\n0\r\n\r\n"

// Each wire is built from a start line, and has the body "hi".
const LENIENCIES: Array<[Policy.Leniency, (start: string) => string, { requests: boolean; reusable: boolean }]> = [
  ["byteOrderMark", (s) => `\xef\xbb\xbf${s}${sized("hi")}`, { requests: true, reusable: true }],
  ["bareLfInHead", (s) => `\n${s}Content-Length: 2\n\nhi`, { requests: true, reusable: true }],
  [
    "looseStartLine",
    (s) => s.replace(" ", "  ").replace("HTTP", "http") + sized("hi"),
    { requests: true, reusable: true }
  ],
  ["foldedField", (s) => `${s}A: b\r\n c\r\n${sized("hi")}`, { requests: true, reusable: true }],
  ["controlByteInValue", (s) => `${s}A: b\x7f\x01\r\n${sized("hi")}`, { requests: true, reusable: true }],
  ["duplicateContentLength", (s) => `${s}Content-Length: 2, 02\r\n${sized("hi")}`, { requests: true, reusable: true }],
  ["spaceAfterChunkSize", (s) => `${s}${CHUNKED}2 \t\r\nhi\r\n0\r\n\r\n`, { requests: true, reusable: true }],
  ["missingFinalCrlf", (s) => `${s}${CHUNKED}2\r\nhi\r\n0\r\n`, { requests: true, reusable: false }],
  ["spaceBeforeColon", (s) => `${s}A : b\r\n${sized("hi")}`, { requests: false, reusable: true }],
  ["invalidFieldLine", (s) => `${s}a(b): c\r\n${sized("hi")}`, { requests: false, reusable: true }],
  ["lengthWithChunked", (s) => `${s}Content-Length: 1\r\n${CHUNKED}${HI}`, { requests: false, reusable: false }],
  ["repeatedChunked", (s) => `${s}Transfer-Encoding: chunked\r\n${CHUNKED}${HI}`, { requests: false, reusable: false }],
  ["identityCoding", (s) => `${s}Transfer-Encoding: identity\r\n${sized("hi")}`, { requests: false, reusable: false }],
  [
    "chunkedInHttp10",
    (s) => `${s.replace("1.1", "1.0")}Connection: keep-alive\r\n${CHUNKED}${HI}`,
    { requests: false, reusable: false }
  ],
  ["bareLfInChunk", (s) => `${s}${CHUNKED}2\nhi\n0\nA: b\n\n`, { requests: false, reusable: false }]
]

describe.each(LENIENCIES)("%s", (leniency, wire, { requests, reusable }) => {
  const accepted = { error: undefined, messages: [{ body: "hi", repairs: [leniency], reusable }] }
  const refused = { bodies: [], error: { leniency, message: expect.stringContaining(leniency) } }

  it("is enough by itself, and is reported", async () => {
    const policy = Policy.make({ [leniency]: true })
    expect(await decode(wire(OK), { policy, size: 1 })).toMatchObject(accepted)
    expect(await decode(wire(POST), { policy })).toMatchObject(accepted)
  })

  it("is needed whatever else is allowed, and the error names it", async () => {
    expect(await decode(wire(OK))).toMatchObject(refused)
    expect(await decode(wire(OK), { policy: { ...Policy.tolerant, [leniency]: false } })).toMatchObject(refused)
  })

  it(`under tolerant ${requests ? "holds" : "does not hold"} for requests`, async () => {
    expect(await decode(wire(OK), { policy: Policy.tolerant })).toMatchObject(accepted)
    expect(await decode(wire(POST), { policy: Policy.tolerant })).toMatchObject(requests ? accepted : refused)
  })

  // That one needs the input to end.
  if (leniency === "missingFinalCrlf") return
  it(`${reusable ? "goes on to" : "stops before"} the next message`, async () => {
    const { bodies } = await decode(wire(OK) + OK + sized("next"), { policy: Policy.tolerant })
    expect(bodies).toEqual(reusable ? ["hi", "next"] : ["hi"])
  })
})

describe("in responses only, whatever the flag says", () => {
  const sloppy = [";", "; ", ";;", ";a b", ";a=", ";=b", ";a=b c;d", ";a=b=c", ";a=(\xe9)", ';a="b"c', ';"a\\";b"']

  it.each([
    ["identityCoding", `Transfer-Encoding: none\r\n${sized("hi")}`, false],
    ["identityCoding", `Transfer-Encoding: None, chunked\r\n\r\n${HI}`, false],
    ...sloppy.map((text) => ["spaceAfterChunkSize", `${CHUNKED}2${text}\r\nhi\r\n0${text}\r\n\r\n`, true] as const)
  ])("%s accepts %j", async (leniency, rest, reusable) => {
    const policy = Policy.make({ [leniency]: true })
    for (const size of [1, 65_536]) {
      expect((await decode(OK + rest, { policy, size })).messages).toMatchObject([
        { body: "hi", repairs: [leniency], reusable }
      ])
    }
    expect((await decode(OK + rest)).error.leniency).toBe(leniency)
    const { bodies, error } = await decode(POST + rest, { policy })
    expect([bodies, error.leniency]).toEqual([[], undefined])
  })
})

describe("the bounds of tolerant", () => {
  const tolerant = (wire: string) => decode(wire, { policy: Policy.tolerant })

  it.each([
    ["a BOM before a later message", `${OK}${sized("")}\xef\xbb\xbf${OK}${sized("")}`, "MalformedHead"],
    ["NUL in a line that would be skipped", `${OK}junk\0\r\n\r\n`, "MalformedHead"],
    ["a bare CR after a control byte", `${OK}A: \x01\rB: c\r\n\r\n`, "MalformedHead"],
    ["a response where trailers belong", `${OK}${CHUNKED}0\r\n${OK}${sized("hi")}`, "MalformedTrailer"],
    ["input that ends after a trailer", `${OK}${CHUNKED}0\r\nA: b\r\n`, "UnexpectedEnd"],
    ["identity after chunked", `${OK}Transfer-Encoding: chunked, identity\r\n\r\n`, "MisplacedChunked"],
    ["none after chunked", `${OK}Transfer-Encoding: chunked, none\r\n\r\n`, "MisplacedChunked"],
    ["a second number in a size line", `${OK}${CHUNKED}2 0\r\nhi`, "MalformedChunk"],
    ["a quote that is open at the line's end", `${OK}${CHUNKED}2;a="b\r\nhi`, "MalformedChunk"],
    ["such a quote in a sloppy extension", `${OK}${CHUNKED}2;a b"\r\nhi`, "MalformedChunk"],
    ["a bare LF after a sloppy extension", `${OK}${CHUNKED}2;a b\nhi`, "MalformedChunk"],
    ["a bare CR in a sloppy extension", `${OK}${CHUNKED}2;\rb\r\nhi`, "MalformedChunk"],
    ["a control byte in a sloppy extension", `${OK}${CHUNKED}2;a b\0\r\nhi`, "MalformedChunk"],
    ["chunked on both sides of gzip", `${OK}Transfer-Encoding: chunked, gzip\r\n${CHUNKED}`, "MisplacedChunked"]
  ])("refuses %s, and recommends no leniency", async (_, wire, tag) => {
    const { error } = await tolerant(wire)
    expect([error._tag, error.leniency]).toEqual([tag, undefined])
  })

  it("joins folds with one space, and drops the continuation of a skipped line", async () => {
    const { messages } = await tolerant(`${OK}A:\r\n b \r\n \r\n\tc\r\njunk\r\n d\r\nE: f\r\n\r\n`)
    expect(messages[0].head.fields).toEqual([
      ["A", "b c"],
      ["E", "f"]
    ])
  })

  it("reads ICY as HTTP/1.0", async () => {
    expect((await tolerant("ICY 200 OK\r\n\r\n")).messages[0].head).toMatchObject({ version: "1.0", status: 200 })
  })
})
