import { describe, expect, it } from "@effect/vitest"
import { Effect, Logger, Result } from "effect"
import { Fields, Framing, Head, InvalidMessage, Parser, Policy, UnexpectedEnd } from "effect-http1"
import { Headers } from "effect/http"
import { inspect } from "node:util"
import { mutant } from "../support/mutate.ts"
import { parse } from "../support/parse.ts"
import { seeded } from "../support/random.ts"
import { bytes, CHUNKED, OK, POST } from "../support/wire.ts"

describe("JSON", () => {
  const members = { _tag: "UnexpectedEnd", part: "body", missing: 2, offset: 7 } as const
  const error = new UnexpectedEnd({ part: "body", missing: 2, offset: 7 })
  const expected = { ...members, message: "The input ended inside a body, 2 bytes short (at byte 7)" }

  it("has the members and the message", () => {
    expect(JSON.parse(JSON.stringify(error))).toEqual(expected)
  })

  it.effect("reaches Effect's JSON logger", () =>
    Effect.gen(function* () {
      const lines: Array<any> = []
      const logger = Logger.map(Logger.formatJson, (line) => lines.push(JSON.parse(line)))
      yield* Effect.logError(error).pipe(Effect.annotateLogs({ error }), Effect.provide(Logger.layer([logger])))
      expect(lines).toMatchObject([{ message: expected, annotations: { error: expected } }])
    })
  )
})

describe("secrets", () => {
  const failureOf = (wire: string, policy: Policy.Policy) => {
    const parser: Parser.Parser = (wire.startsWith("POST") ? Parser.requests : Parser.responses)({ policy })
    Parser.fill(parser, bytes(wire))
    for (let i = 0; i < 3; i++) Parser.next(parser)
    return Result.getOrThrow(Result.flip(Parser.next(parser)))
  }
  const everyView = (error: Error) => [JSON.stringify(error), inspect(error, { showHidden: true }), error.stack].join()
  const names = [...Headers.CurrentRedactedNames.defaultValue(), "Proxy-Authorization", "AUTHORIZATION"].map(String)
  const withFolds = Policy.make({ foldedField: true, invalidFieldLine: true })

  it.each<[string, (name: string) => string, Policy.Policy?]>([
    ["a control byte", (name) => `${POST}${name}: s3cret\x01\r\n`],
    ["a bare LF", (name) => `${POST}${name}:s3cret\n`],
    ["a blank before the colon", (name) => `${POST}${name} \t: s3cret\r\n`],
    ["a control byte before the colon", (name) => `${POST}${name}\0: s3cret\r\n`],
    ["no colon", (name) => `${POST}${name} Basic user:s3cret\r\n`],
    ["no colon and no blank", (name) => `${POST}${name}s3cret\r\n`],
    ["an equals sign for the colon", (name) => `${POST}${name}=s3cret\r\n`],
    ["a quoted name", (name) => `${POST}"${name}": "s3cret"\r\n`],
    ["a bare CR before it", (name) => `${POST}A: b\r${name}: s3cret\r\n`],
    ["a bare CR before it and no colon", (name) => `${POST}A: b\r${name} s3cret\r\n`],
    ["a bare CR inside it", (name) => `${POST}${name}: a\rs3cret\r\n`],
    ["an indent", (name) => `${POST} ${name}: s3cret\r\n`],
    ["a fold", (name) => `${POST}${name}: a\r\n s3cret\r\n`],
    ["a later fold", (name) => `${POST}${name}:\r\n a\r\n\ts3cret: b\0\r\n`, withFolds],
    ["a fold of a skipped line", (name) => `${OK}${name} a\r\n s3cret\0\r\n`, withFolds],
    ["a wrapped value", (name) => `${POST}${name}: Basic abc\r\ns3cret==\r\n`],
    ["a trailer", (name) => `${OK}${CHUNKED}0\r\n${name} : s3cret\r\n`],
    ["a folded trailer", (name) => `${OK}${CHUNKED}0\r\n${name}: a\r\n s3cret\r\n`],
    ["the place of a status line", (name) => `\xef\xbb\xbf${name}: s3cret`],
    ["the place of a request line", (name) => `${POST}\r\n${name}: s3cret\r\n`],
    ["no line end before it", (name) => `POST / HTTP/1.1${name}: s3cret\r\n`],
    ["a fold into Content-Length", (name) => `${OK}Content-Length: 1\r\n ${name}: s3cret\r\n\r\n`, withFolds],
    ["no line end after Transfer-Encoding", (name) => `${OK}Transfer-Encoding: chunked${name}: s3cret\r\n\r\n`]
  ])("stay out of the error for %s", (_, wire, policy = Policy.standard) => {
    expect(failureOf(wire("X-Other"), policy).message).toContain("s3cret")
    for (const name of names) {
      const error = failureOf(wire(name), policy)
      expect(everyView(error)).not.toContain("s3cret")
      expect(error.message).toContain("<redacted>")
    }
  })

  it("stay out of the errors of writing", () => {
    for (const name of names) {
      const errors = [
        Result.merge(Fields.toWebHeaders([[`${name}: s3cret`, ""]])),
        Result.merge(Fields.toWebHeaders([[name, "s3cret\n"]])),
        new InvalidMessage({ reason: "a bad target", text: `/ HTTP/1.1\r\n${name}: s3cret` })
      ]
      for (const error of errors) expect(everyView(error as Error)).toMatch(/^(?![^]*s3cret)[^]*Cannot write/)
    }
  })

  it.each([
    [`${POST}Authorization : Bearer a\r\n`, "Authorization : <redacted>"],
    [`${POST}Cookie-Policy: a\0\r\n`, "Cookie-Policy: a\0"],
    [`${POST}Cookie: a\r\nB: c\r\n d\r\n`, " d"],
    [`${POST}Cookie: a\r\nB : c\r\n`, "B : c"],
    ["POST /cookie jar HTTP/1.1\r\n", "POST /cookie jar HTTP/1.1"]
  ])("and no more than that: %j", (wire, text) => {
    expect(failureOf(wire, Policy.standard)).toMatchObject({ text })
  })
})

describe("a hint", () => {
  const LENIENCIES = Object.keys(Policy.standard).filter((key) => key !== "strategy" && key !== "limits")

  it("names a leniency only if that accepts what was refused", () => {
    const random = seeded(4)
    const named = new Set<string>()
    for (let i = 0; i < 25_000; i++) {
      const { kind, wire } = mutant(random)
      const flags = LENIENCIES.map((name) => [name, random.pick([false, false, "responses", true])])
      const policy = Policy.make({ ...Object.fromEntries(flags), limits: { fields: random.pick([1, 9, 9]) } })
      const { error, messages } = parse(wire, { kind, policy })
      if (error?.leniency === undefined) continue
      named.add(error.leniency)
      const endOf = (pattern: RegExp) => {
        const match = pattern.exec(wire.slice(error.offset))
        return match === null ? wire.length : error.offset + match.index + match[0].length
      }
      // What was refused is a head for its framing, a byte of a chunk's framing, or a line.
      const end = endOf("value" in error ? /\n\r?\n/ : error._tag === "MalformedChunk" ? /[^]/ : /\n/)
      const options = { kind, policy: { ...policy, [error.leniency]: true }, isOpen: error._tag !== "UnexpectedEnd" }
      const again = parse(wire.slice(0, end), options)
      // The blank line that ends a head also has its framing judged, for the first time.
      const isFirstVerdict = error._tag === "MalformedHead" && error.text === "" && again.error?.value !== undefined
      if (!isFirstVerdict) expect(again.error, JSON.stringify([wire, error])).toBeUndefined()
      expect(again.messages.length).toBeGreaterThanOrEqual(messages.length)
    }
    expect([...named].toSorted()).toEqual(LENIENCIES.toSorted())
  })

  it.each([
    [["Transfer-Encoding", "chunked, identity"]],
    [["Transfer-Encoding", "identity, chunked, chunked"]],
    [
      ["Transfer-Encoding", "identity"],
      ["Content-Length", "x"]
    ]
  ])("is absent for %j, with or without a policy", (...fields) => {
    const head = Head.response({ status: 200, fields: fields as any })
    for (const result of [Framing.rfc9112(head), Framing.determine(head, { policy: Policy.standard })]) {
      const error = Result.getOrThrow(Result.flip(result))
      expect([error._tag, error.leniency]).toEqual(["UnsupportedTransferEncoding", undefined])
      expect(JSON.stringify(error)).not.toContain("leniency")
    }
  })
})
