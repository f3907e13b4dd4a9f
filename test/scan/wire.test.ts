import { describe, expect, it } from "@effect/vitest"
import { Policy } from "effect-http1"
import cases from "../cases/wire.json" with { type: "json" }
import { CHUNKED, decode, OK, POST, sized } from "../support/wire.ts"

describe.each(["standard", "tolerant"] as const)("%s", (column) => {
  it.each(cases)("$name", async ({ kind, requestMethod, wire, [column]: expected }: any) => {
    for (const size of [1, 2, 7, 65_536]) {
      const { bodies, error, messages } = await decode(wire, { kind, requestMethod, size, policy: Policy[column] })
      expect({ bodies, error: error?._tag }).toEqual({ bodies: expected.bodies, error: expected.error })
      if (expected.trailers) expect(messages[0].trailers).toEqual(expected.trailers)
      if (expected.field) expect(messages[0].head.fields).toContainEqual(expected.field)
    }
  })
})

describe("truncation", () => {
  it.each([
    POST + sized("hello"),
    OK + sized("hello"),
    `${OK}${CHUNKED}5;a="b"\r\nhello\r\nA\r\n0123456789\r\n0\r\nX-Sum: 1\r\n\r\n`
  ])("anywhere in %j is UnexpectedEnd", async (wire) => {
    const kind = wire.startsWith("POST") ? "request" : "response"
    for (let end = 1; end < wire.length; end++) {
      for (const size of [1, 65_536]) {
        const result = await decode(wire.slice(0, end), { kind, size })
        expect(result).toMatchObject({ bodies: [], error: { _tag: "UnexpectedEnd", offset: end } })
      }
    }
  })
})
