// The published classes of framing mistake. No policy may accept these in a request.
import { describe, expect, it } from "@effect/vitest"
import { Result } from "effect"
import { Fields, Policy } from "effect-http1"
import { CHUNKED, decode, POST, sized } from "../support/wire.ts"

const field = (line: string) => `${POST}${line}\r\n\r\n2\r\nhi\r\n0\r\n\r\n`
const chunks = (wire: string) => POST + CHUNKED + wire
const each = (values: Array<string>, wire: (value: string) => string, tag: string) =>
  values.map((value) => [wire(value), tag])
const te = (value: string) => field(`Transfer-Encoding: ${value}`)
const cl = (value: string) => field(`Content-Length: ${value}`)

const CLASSES = {
  "loose line ends": [
    ...each(["A: b\rContent-Length: 2", "A: b\r\r", "\rA: b"], field, "MalformedHead"),
    ...each(
      ["2\nhi\r\n0\r\n\r\n", "2\rhi\r\n0\r\n\r\n", "2;a\nb\r\nhi", '2;a="\n"\r\nhi', "2\r\r\nhi"],
      chunks,
      "MalformedChunk"
    ),
    ...each(["0\r\n\n", "0\r\nA: b\n\r\n"], chunks, "MalformedTrailer")
  ],
  "repaired field names": each(
    [
      "Content-Length : 2",
      "Content-Length\t: 2",
      "Content\x0bLength: 2",
      "Content-Length\0: 2",
      ": 2",
      "Transfer-Encoding\xa0: chunked"
    ],
    field,
    "MalformedHead"
  ),
  folding: [
    ...each(["Transfer-Encoding:\r\n chunked", "content-length: 1\r\n\t2"], field, "MalformedHead"),
    ["POST / HTTP/1.1\r\n Content-Length: 2\r\n\r\nhi", "MalformedHead"]
  ],
  "loose or repeated Transfer-Encoding": [
    ...each(["", ",", "chunked,", ", chunked", '"chunked"', "chunked;a=b", "chunked x"], te, "InvalidTransferEncoding"),
    ...each(["xchunked", "chunked-false", "identity", "identity, chunked"], te, "UnsupportedTransferEncoding"),
    ...each(["chunked, chunked", "chunked\r\nTransfer-Encoding: gzip", "gzip"], te, "MisplacedChunked"),
    ...each(["\x0bchunked", "chunked\x0c"], te, "MalformedHead"),
    [te("chunked").replace("1.1", "1.0"), "ChunkedNotAllowed"]
  ],
  "competing lengths": [
    ...each(["2, 3", "2\r\nContent-Length: 3"], cl, "MultipleContentLengths"),
    ...each(["2,", "\r\nContent-Length: 2"], cl, "InvalidContentLength"),
    [cl("0\r\nTransfer-Encoding: chunked"), "AmbiguousFraming"]
  ],
  "signed or overflowing numbers": [
    ...each(
      ["+2", "-0", "-2", "0x2", "2e0", "2.0", "1_0", "1 0", "18446744073709551618", "9".repeat(400)],
      cl,
      "InvalidContentLength"
    ),
    ...each(
      ["+2\r\n", "-2\r\n", "0x2\r\n", "1_0\r\n", " 2\r\n", "\r\n", "20000000000000\r\n"],
      chunks,
      "MalformedChunk"
    )
  ],
  "Unicode-aware trimming or case folding": [
    ...each(["\xa0chunked", "chunked\x85", "chun\xe2\x84\xaaed"], te, "InvalidTransferEncoding"),
    ...each(["2\xa0", "\x852", "\xb2"], cl, "InvalidContentLength"),
    [field("Tran\xc5\xbffer-Encoding: chunked"), "MalformedHead"]
  ],
  "unchecked chunk delimiters": each(
    [
      "2\r\nhiXX0\r\n\r\n",
      "2\r\nhi0\r\n\r\n",
      "2\r\nhi\n0\r\n\r\n",
      "2\r\nhi\rX0\r\n\r\n",
      "1\r\nhi\r\n0\r\n\r\n",
      "2\r\nhi\r\n\r\n0\r\n\r\n"
    ],
    chunks,
    "MalformedChunk"
  ),
  "unbounded extensions": [
    [chunks(`2;${"a".repeat(20_000)}`), "LimitExceeded"],
    [chunks(`1;${"a".repeat(1000)}\r\nx\r\n`.repeat(100)), "LimitExceeded"],
    ...each(["2;\r\n", "2;a=\r\n", "2;a b\r\n", '2;a="b"c\r\n', "2;a\0\r\n"], chunks, "MalformedChunk")
  ],
  "unparsed trailers": each(
    ["0\r\nGET / HTTP/1.1\r\n\r\n", "0\r\nA : b\r\n\r\n", "0\r\nA: \0\r\n\r\n"],
    chunks,
    "MalformedTrailer"
  )
}

describe.each(Object.entries(CLASSES))("%s", (_, cases) => {
  it.each(cases.map(([wire, tag]) => [wire.slice(POST.length, 100), wire, tag]))("%j", async (_name, wire, tag) => {
    for (const policy of [Policy.standard, Policy.tolerant]) {
      expect(await decode(wire, { kind: "request", policy })).toMatchObject({ bodies: [], error: { _tag: tag } })
    }
  })
})

it("a framing field in trailers frames nothing", async () => {
  const { bodies, messages } = await decode(chunks(`0\r\nContent-Length: 5\r\n\r\n${POST}${sized("next")}`))
  expect(bodies).toEqual(["", "next"])
  expect(Fields.has(messages[0].head.fields, "content-length")).toBe(false)
})

it("a field named __proto__ is a field like any other", async () => {
  const { fields } = (await decode(`${POST}__proto__: x\r\nconstructor: y\r\n\r\n`)).messages[0].head
  expect(Object.entries(Fields.toHeaders(fields)).slice(1)).toEqual([
    ["__proto__", "x"],
    ["constructor", "y"]
  ])
  expect(Result.getOrThrow(Fields.toWebHeaders(fields)).get("__proto__")).toBe("x")
})
