import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Encoder, type Fields, Head } from "effect-http1"
import { seeded } from "../support/random.ts"
import { bytes, decode, split, text } from "../support/wire.ts"

const ok = (...fields: Fields.Fields) => Head.response({ status: 200, reason: "OK", fields })
const post = (parts: Partial<Head.Request> = {}) => Head.request({ method: "POST", target: "/", ...parts })
const pieces = (...parts: Array<string>) => Stream.fromIterable(parts.map(bytes), { chunkSize: 1 })

/** What was written, with "|" for CRLF and without the start line, and then the error's tag. */
const write = (message: Encoder.Outgoing<Head.Head, any>, options?: Encoder.Options) => {
  let wire = ""
  return Stream.runForEach(Encoder.encode(message, options), (piece) => Effect.sync(() => (wire += text(piece)))).pipe(
    Effect.match({ onSuccess: () => "", onFailure: (error) => `<${error._tag ?? error}>` }),
    Effect.map((error) => wire.replace(/^.*\r\n/, "").replaceAll("\r\n", "|") + error),
    Effect.runPromise
  )
}

describe("framing", () => {
  const TE = "Transfer-Encoding: chunked||"
  it.each<[string, Encoder.Outgoing<Head.Head, any>, string, Encoder.Options?]>([
    ["bytes get a length", { head: ok(["transfer-encoding", "chunked"]), body: "é" }, "Content-Length: 2||\xc3\xa9"],
    ["no body", { head: ok() }, "Content-Length: 0||"],
    ["a bare GET", { head: post({ method: "GET" }) }, "|"],
    ["a bare POST", { head: post() }, "Content-Length: 0||"],
    ["a Stream is chunked", { head: ok(), body: pieces("a", "", "0123456789") }, `${TE}1|a|a|0123456789|0||`],
    ["a declared Stream", { head: ok(["content-length", "3"]), body: pieces("a", "bc", "") }, "Content-Length: 3||abc"],
    ["a declared empty Stream", { head: ok(["content-length", "0"]), body: pieces("") }, "Content-Length: 0||"],
    [
      "trailers",
      {
        head: ok(),
        body: "a",
        trailers: [
          ["X", "y"],
          ["Content-Length", "9"]
        ]
      },
      `${TE}1|a|0|X: y||`
    ],
    [
      "both fields",
      { head: ok(["Content-Length", "9"], ["Transfer-Encoding", "chunked"]), body: pieces("a") },
      `${TE}1|a|0||`
    ],
    [
      "codings stay",
      { head: ok(["Transfer-Encoding", "gzip"]), body: "z" },
      "Transfer-Encoding: gzip, chunked||1|z|0||"
    ],
    [
      "a Stream to 1.0",
      { head: ok(["Connection", "keep-alive"]), body: pieces("a") },
      "Connection: close||a",
      { peerVersion: "1.0" }
    ],
    ["bytes to 1.0", { head: ok(), body: "a" }, "Content-Length: 1|Connection: keep-alive||a", { peerVersion: "1.0" }],
    ["HEAD", { head: ok(), body: "abc" }, "Content-Length: 3||", { requestMethod: "HEAD" }],
    ["HEAD never runs a Stream", { head: ok(), body: Stream.fail("ran") }, "|", { requestMethod: "HEAD" }],
    ["CONNECT", { head: ok(["Content-Length", "1"]), body: "a" }, "|", { requestMethod: "CONNECT" }],
    ["103", { head: Head.response({ status: 103 }), body: "a" }, "|"],
    ["204", { head: Head.response({ status: 204, fields: [["Content-Length", "1"]] }), body: "a" }, "|"],
    [
      "304",
      { head: Head.response({ status: 304, fields: [["Content-Length", "7"]] }), body: "a" },
      "Content-Length: 7||"
    ],
    [
      "too short",
      { head: ok(["Content-Length", "3"]), body: pieces("ab") },
      "Content-Length: 3||ab<BodyLengthMismatch>"
    ],
    [
      "too long",
      { head: ok(["Content-Length", "2"]), body: pieces("ab", "c") },
      "Content-Length: 2||a<BodyLengthMismatch>"
    ],
    ["not empty", { head: ok(["Content-Length", "0"]), body: pieces("a") }, "<BodyLengthMismatch>"],
    ["wrong bytes", { head: ok(["Content-Length", "2"]), body: "abc" }, "<BodyLengthMismatch>"],
    ["a failed Stream", { head: ok(), body: Stream.concat(pieces("a"), Stream.fail("mine")) }, `${TE}1|a|<mine>`],
    [
      "a late failure",
      { head: ok(["Content-Length", "2"]), body: Stream.concat(pieces("ab"), Stream.fail("mine")) },
      "Content-Length: 2||a<mine>"
    ],
    [
      "late bad trailers",
      { head: ok(), body: "a", trailers: Effect.succeed([["X", "\n"]]) },
      `${TE}1|a|<InvalidMessage>`
    ],
    ["a 1.0 request cannot stream", { head: post({ version: "1.0" }), body: pieces("a") }, "<InvalidMessage>"],
    ["a bad length", { head: ok(["Content-Length", "-1"]), body: pieces("a") }, "<InvalidMessage>"],
    ["a bad status", { head: Head.response({ status: 99 }) }, "<InvalidMessage>"]
  ])("%s", async (_, message, expected, options) => {
    expect(await write(message, options)).toBe(expected)
  })
})

it.each(["\r", "\n", "\r\n", "\0", "\u010a"])("%j is refused in every part, before a byte is written", async (bad) => {
  const messages: Array<Encoder.Outgoing> = [
    { head: post({ method: `GET${bad}` }) },
    { head: post({ target: `/${bad}` }) },
    { head: post({ version: `1.1${bad}` as "1.1" }) },
    { head: Head.response({ status: 200, reason: `OK${bad}` }) },
    { head: ok([`A${bad}`, "b"]) },
    { head: ok(["A", `b${bad}`]) },
    { head: ok(), trailers: [[`A${bad}`, "b"]] },
    { head: ok(), trailers: [["A", `b${bad}`]] }
  ]
  for (const message of messages) expect(await write(message)).toBe("<InvalidMessage>")
})

it("decoding an encoding gives back the input", async () => {
  const random = seeded(11)
  const token = () => `x${random.text("aZ09!#$%&'*+-.^_`|~", random.int(9))}`
  const value = () => random.text('a :,"\t\x80\xff', random.int(20)).replace(/^[ \t]+|[ \t]+$/g, "")
  const fields = () => random.times(random.int(4), () => [token(), value()] as const)
  for (let i = 0; i < 500; i++) {
    const head = random.oneIn(2)
      ? post({ method: token(), target: `/${value().replace(/[ \t]/g, "")}`, fields: fields() })
      : Head.response({ status: 305 + random.int(695), reason: value(), fields: fields() })
    const data = random.oneIn(4) ? bytes("0\r\n\r\n") : random.bytes(random.int(300))
    const body = random.oneIn(2)
      ? data
      : Stream.fromIterable(
          split(data, () => random.int(40)),
          { chunkSize: 1 + random.int(3) }
        )
    const trailers = fields()
    const wire = Buffer.concat(await Effect.runPromise(Stream.runCollect(Encoder.encode({ head, body, trailers }))))
    const { error, messages } = await decode(Buffer.concat([wire, wire]), {
      kind: head._tag.toLowerCase(),
      size: 1 + random.int(99)
    })
    const expected = { head: { ...head, fields: [...head.fields, expect.anything()] }, body: text(data), trailers }
    expect({ error, messages }).toMatchObject({ error: undefined, messages: [expected, expected] })
  }
})
