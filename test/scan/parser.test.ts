import { describe, expect, it } from "@effect/vitest"
import { Result } from "effect"
import { Framing, Parser, Policy } from "effect-http1"
import cases from "../cases/wire.json" with { type: "json" }
import { mutant } from "../support/mutate.ts"
import { parse, unquoted } from "../support/parse.ts"
import { seeded } from "../support/random.ts"
import { bytes, CHUNKED, decode, OK, POST, sized, text } from "../support/wire.ts"

const filled = <P extends Parser.Parser<any, any>>(parser: P, wire: string) => {
  Parser.fill(parser, bytes(wire))
  return parser
}
const next = (parser: Parser.Parser<any, any>): any => Result.merge(Parser.next(parser))
const tags = (parser: Parser.Parser<any, any>, count: number) => Array.from({ length: count }, () => next(parser)._tag)

describe.each(["standard", "tolerant"] as const)("%s, at every split", (column) => {
  it.each(cases)("$name", ({ kind, requestMethod, wire, [column]: expected }: any) => {
    const all = bytes(wire)
    const cuts = Array.from(all, (_, at) => ({ reads: [all.subarray(0, at), all.subarray(at)] }))
    for (const how of [{ size: 1 }, { size: 2 }, { size: 7 }, ...cuts]) {
      const { bodies, error, messages } = parse(wire, { kind, requestMethod, policy: Policy[column], ...how })
      expect({ bodies, error: error?._tag }).toEqual({ bodies: expected.bodies, error: expected.error })
      if (expected.trailers) expect(messages[0].trailers).toEqual(expected.trailers)
      if (expected.field) expect(messages[0].head.fields).toContainEqual(expected.field)
    }
  })
})

it("sees what Message sees, under other strategies and tight limits too", async () => {
  const random = seeded(6)
  const policies = [
    Policy.make({ base: Policy.tolerant, strategy: Framing.lax }),
    Policy.make({ strategy: Framing.strict }),
    Policy.make({ base: Policy.tolerant, limits: { head: 64, fields: 2, chunkLine: 6, trailers: 12, body: 3 } })
  ]
  for (let i = 0; i < 3000; i++) {
    const { kind, wire } = mutant(random)
    const options = { kind, policy: random.pick(policies), requestMethod: random.pick(["GET", "HEAD", "CONNECT"]) }
    const expected = await decode(wire, options)
    expect(parse(wire, options), JSON.stringify(wire)).toEqual({ ...expected, rest: expect.any(String) })
    const { error, messages, partial } = parse(wire, { ...options, size: () => random.int(9) })
    expect([messages, partial, unquoted(error)]).toEqual([
      expected.messages,
      expected.partial,
      unquoted(expected.error)
    ])
  }
})

it("gives data as it comes, as plain views of the reads", () => {
  const parser = filled(Parser.requests(), `${POST}Content-Length: 6\r\n\r\n`)
  expect(tags(parser, 3)).toEqual(["Head", "NeedMore", "NeedMore"])
  const reads = [Buffer.from("ab"), Buffer.alloc(0), Buffer.from("cdefGET")]
  for (const read of reads) Parser.fill(parser, read)
  const { pieces } = next(parser)
  expect(pieces).toStrictEqual([bytes("ab"), bytes("cdef")])
  expect([pieces[1].buffer === reads[2].buffer, pieces[1].byteOffset]).toEqual([true, reads[2].byteOffset])
  expect(next(parser)).toEqual({ _tag: "End", trailers: [], repairs: [], reusable: true })
})

it("gives the data before a fault, and then that failure for ever", () => {
  const parser = filled(Parser.responses(), `${OK}${CHUNKED}2\r\nhi\r\nz`)
  expect(tags(parser, 2)).toEqual(["Head", "Data"])
  const error = next(parser)
  expect(error._tag).toBe("MalformedChunk")
  expect(next(filled(parser, OK + sized("")))).toBe(error)
})

it("ends a body that runs until close only at the end of the input", () => {
  const parser = filled(Parser.responses(), `${OK}\r\nhi`)
  expect(tags(parser, 3)).toEqual(["Head", "Data", "NeedMore"])
  Parser.end(parser)
  expect(tags(parser, 3)).toEqual(["End", "Done", "Done"])
})

it.each([
  ["an upgrade", "HTTP/1.1 101 Switching Protocols\r\n\r\n"],
  ["a CONNECT", "CONNECT a.test:443 HTTP/1.1\r\n\r\n", "request"],
  ["Connection: close", `${OK}Connection: close\r\n${sized("hi")}`],
  ["a repair in the body", `${OK}${CHUNKED}2\nhi\n0\r\n\r\n`]
])("after %s, Done gives every later byte once", (_, wire, kind = "response") => {
  for (const size of [1, 5, 65_536]) {
    const result = parse(`${wire}\r\n\x16later`, { kind, size, policy: Policy.tolerant })
    expect(result).toMatchObject({ messages: [{ reusable: false }], rest: "\r\n\x16later", error: undefined })
  }
})

it.each([1, 2, 3])("stop, after %i events, makes the current message the last", (count) => {
  const parser = filled(Parser.requests(), `${POST}Upgrade: websocket\r\n${sized("hi")}\x81\0`)
  const seen = tags(parser, count)
  Parser.stop(parser)
  expect([...seen, ...tags(parser, 3 - count)]).toEqual(["Head", "Data", "End"])
  expect(text(next(parser).rest)).toBe("\x81\0")
})

it("asks for the method once for each final response", () => {
  const wire = `HTTP/1.1 100 Continue\r\n\r\n${OK}Content-Length: 2\r\n\r\n${OK}${sized("hi")}${OK}\r\ntunnel`
  for (const size of [1, 65_536]) {
    const sent = ["HEAD", "GET", "CONNECT", "unanswered"]
    const { messages, rest } = parse(wire, { size, requestMethod: () => sent.shift() })
    expect(messages.map(({ framing }) => framing._tag)).toEqual(["Empty", "Empty", "Length", "Tunnel"])
    expect([rest, sent]).toEqual(["tunnel", ["unanswered"]])
  }
})

it("passes on a strategy's own failure, and refuses its impossible length", () => {
  const under = (strategy: any) => next(filled(Parser.responses({ policy: Policy.make({ strategy }) }), `${OK}\r\n`))
  expect(under(() => Result.fail("no"))).toBe("no")
  for (const length of [-1, 0.5, NaN]) {
    expect(under(() => Result.succeed({ _tag: "Length", length }))._tag).toBe("InvalidContentLength")
  }
})
