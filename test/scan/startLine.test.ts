import { describe, expect, it } from "@effect/vitest"
import { Policy } from "effect-http1"
import { parse, unquoted } from "../support/parse.ts"
import { seeded } from "../support/random.ts"
import { OK, sized } from "../support/wire.ts"

const POLICIES = [Policy.standard, Policy.tolerant]

describe("with no line end, and the connection open", () => {
  it.each([
    ["response", '{"t":21}', 1, 0],
    ["response", "\r\n\r\nOK", 5, 4],
    ["response", "hello", 2, 0],
    ["response", "  21.5 C", 3, 2],
    ["response", "\xef\xbb\xbf<html>", 4, 3],
    ["response", "\xef\xbbHTTP", 3, 0],
    ["response", "ICYMI", 4, 0],
    ["response", "HTTP/2 200", 6, 0],
    ["response", "HTTP/1.10 200", 9, 8],
    ["response", "HTTP/1.1 099", 10, 9],
    ["response", "HTTP/1.1 2000", 13, 9],
    ["response", "HTTP/1.1 200 OK\rServer: box\r\r", 17, 15],
    ["response", "HTTP/1.1 200 \0\0", 14, 13],
    ["request", "\x16\x03\x01\x02\0\x01", 1, 0],
    ["request", '{"t":21}', 1, 0],
    ["request", "GET\t/", 4, 3],
    ["request", "GET /\0\0", 6, 5],
    ["request", "GET / HTTP/1.1\rHost: a", 16, 14]
  ])("a %s %j is refused after %i bytes", (kind, wire, needed, offset) => {
    for (const policy of POLICIES) {
      const errorAfter = (count: number, size: number) =>
        parse(wire.slice(0, count), { kind, policy, size, isOpen: true }).error
      const whole = errorAfter(Infinity, 65_536)
      expect(whole).toMatchObject({ _tag: "MalformedHead", offset, text: wire.replace(/^(?:\r\n)+|\r$/g, "") })
      expect(errorAfter(needed - 1, 1)).toBeUndefined()
      expect(unquoted(errorAfter(needed, 1))).toEqual(unquoted(whole))
      expect(unquoted(parse(`${wire}\r\n\r\n`, { kind, policy }).error)).toEqual(unquoted(whole))
    }
  })
})

it("a start line meets the same fate at any split, under any head limit, cut or whole", () => {
  const random = seeded(5)
  const atoms = ["HTTP/1.1", "http/1.0", "HTTP/1.", "ICY", "GET", "/a", "200", "2", "0", " ", " ", " ", "\r", "\r\n"]
  const odd = ["\n", "\0", "\t", "\x01", "\xef", "\xef\xbb\xbf", "{"]
  const reasons = new Set<string>()
  for (let i = 0; i < 12_000; i++) {
    const kind = random.pick(["request", "response"])
    const parts = kind === "request" ? ["GET", " ", "/a", " ", "HTTP/1.1"] : ["HTTP/1.1", " ", "200", " ", "OK"]
    for (let edits = random.int(4); edits > 0; edits--) {
      parts.splice(random.int(6), random.int(2), random.pick(random.oneIn(4) ? odd : atoms))
    }
    const wire = parts.join("") + random.pick(["", "\r\n\r\n"])
    const policy = Policy.make({ base: random.pick(POLICIES), limits: { head: random.pick([random.int(24), 999]) } })
    const [whole, ...others] = [65_536, 1, () => random.int(6)].map((size) => {
      const { error, messages } = parse(wire, { kind, policy, size })
      return JSON.stringify({ error: unquoted(error), messages })
    })
    expect(others, JSON.stringify(wire)).toEqual([whole, whole])
    reasons.add(JSON.parse(whole).error?.reason)
  }
  expect(reasons.size).toBeGreaterThan(12)
})

it.each(["2", "9"])("HTTP/1.%s is read as HTTP/1.1", (minor) => {
  for (const start of [OK, "PUT / HTTP/1.1\r\n"]) {
    expect(parse(start.replace("1.1", `1.${minor}`) + sized("hi")).messages).toEqual(
      parse(start + sized("hi")).messages
    )
  }
})

it.each([
  ["GET /a b HTTP/1.1", "a space inside the target", 6],
  ["GET /go?to= http://a.test/ c HTTP/1.0", "a space inside the target", 11],
  ["GET /a HTTP/2.0", "expected HTTP/1.0 or HTTP/1.1", 7],
  ["GET /a b", "expected HTTP/1.0 or HTTP/1.1", 7]
])("%j has %s", (line, reason, offset) => {
  expect(parse(`${line}\r\n`, { size: 1 }).error).toMatchObject({ reason, offset, text: line })
})
