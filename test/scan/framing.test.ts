import { describe, expect, it } from "@effect/vitest"
import { Result } from "effect"
import { Framing, Head, isFramingError, Policy } from "effect-http1"
import { readFileSync } from "node:fs"
import cases from "../cases/framing.json" with { type: "json" }
import { decode, OK, POST } from "../support/wire.ts"

const answer = (result: Result.Result<Framing.Framing, { _tag: string }>) => {
  const value = Result.merge(result)
  return "length" in value ? value.length : value._tag
}
const te = (value: string) => ["Transfer-Encoding", value] as const
const cl = (value: string) => ["Content-Length", value] as const
const response = (...fields: Array<readonly [string, string]>) => Head.response({ status: 200, fields })
const request = (...fields: Array<readonly [string, string]>) => Head.request({ method: "POST", target: "/", fields })

describe("the HttpCore strategies", () => {
  it.each(cases)("$version $fields", ({ fields, version, ...expected }) => {
    const head = { version, fields } as Framing.FramingHead
    expect({
      strict: answer(Framing.strict(head)),
      lax: answer(Framing.lax(head)),
      laxStrict: answer(Framing.laxWith({ strictTransferEncoding: true })(head))
    }).toEqual(expected)
  })

  it.each(["+5", "9007199254740992"])("do not parse %s", (value) => {
    expect(answer(Framing.strict(response(cl(value))))).toBe("InvalidContentLength")
    expect(answer(Framing.lax(response(cl(value))))).toBe("UntilClose")
  })

  it("list the codings that are left", () => {
    expect(Result.merge(Framing.lax(response(te("GZIP;q=1, identity, chunked"))))).toEqual({
      _tag: "Chunked",
      codings: ["gzip"]
    })
  })

  it("never reuse a connection after a head that RFC 9112 forbids", async () => {
    const policy = Policy.make({ strategy: Framing.lax })
    const reusable = async (fields: string) => (await decode(`${OK}${fields}\r\nhi`, { policy })).messages[0].reusable
    expect(await reusable("Content-Length: 2\r\n")).toBe(true)
    expect(await reusable("Content-Length: 7\r\nContent-Length: 2\r\n")).toBe(false)
  })
})

describe("rfc9112", () => {
  it.each([
    [[], "UntilClose", "Empty"],
    [[cl("0")], 0, 0],
    [[cl("007")], 7, 7],
    [[cl("9007199254740991")], 2 ** 53 - 1, 2 ** 53 - 1],
    [[te("gzip")], "UntilClose", "MisplacedChunked"],
    [[te("gzip"), cl("5")], "AmbiguousFraming", "MisplacedChunked"],
    [[te("gzip"), te("Chunked")], "Chunked", "Chunked"],
    [[te("chunked, gzip")], "MisplacedChunked", "MisplacedChunked"],
    [[te("br, chunked")], "UnsupportedTransferEncoding", "UnsupportedTransferEncoding"],
    [[te("chunked;q=1")], "InvalidTransferEncoding", "InvalidTransferEncoding"],
    [[te("chun\u212aed")], "InvalidTransferEncoding", "InvalidTransferEncoding"],
    [[cl("\u0665")], "InvalidContentLength", "InvalidContentLength"],
    [[["Content-Type", "multipart/byteranges; boundary=a"] as const], "UntilClose", "Empty"]
  ])("%j", (fields, forResponse, forRequest) => {
    expect(answer(Framing.rfc9112(response(...fields)))).toBe(forResponse)
    expect(answer(Framing.rfc9112(request(...fields)))).toBe(forRequest)
  })

  it("keeps the other codings in order", () => {
    expect(Result.merge(Framing.rfc9112(response(te("deflate, X-Gzip"), te("chunked"))))).toEqual({
      _tag: "Chunked",
      codings: ["deflate", "x-gzip"]
    })
  })

  it("locates the field at fault when the head came from a source", async () => {
    const { error } = await decode(`${POST}Content-Length: x\r\nA: b\r\n\r\n`)
    expect(error).toMatchObject({ _tag: "InvalidContentLength", value: "x", offset: POST.length })
  })
})

it("the table in the manual is right", () => {
  const strategies = [Framing.rfc9112, Framing.strict, Framing.lax, Framing.laxWith({ strictTransferEncoding: true })]
  const rows = readFileSync("docs/framing.md", "utf8").match(/^\| `(?:TE|CL):.*/gm)!
  expect(rows.length).toBeGreaterThan(10)
  for (const row of rows) {
    const [input, ...expected] = row.slice(2, -2).split(" | ")
    const fields = [...input.matchAll(/`(TE|CL): (.*?)`/g)].map(([, name, value]) => (name === "TE" ? te : cl)(value))
    const head = Head.response({ status: 200, version: input.includes("1.0") ? "1.0" : "1.1", fields })
    expect(
      strategies.map((strategy) => String(answer(strategy(head)))),
      input
    ).toEqual(expected)
  }
})

describe("determine", () => {
  it.each([
    [101, undefined, "Tunnel"],
    [200, "CONNECT", "Tunnel"],
    [204, "CONNECT", "Tunnel"],
    [100, "CONNECT", "Empty"],
    [103, undefined, "Empty"],
    [204, undefined, "Empty"],
    [304, undefined, "Empty"],
    [200, "HEAD", "Empty"],
    [407, "CONNECT", "InvalidContentLength"]
  ])("%i to %s is %s with a bad length", (status, requestMethod, expected) => {
    expect(answer(Framing.determine(Head.response({ status, fields: [cl("x")] }), { requestMethod }))).toBe(expected)
  })

  it("asks a user's strategy, but not about a request with no framing field", () => {
    const policy = Policy.make({ strategy: () => Result.fail({ _tag: "Mine" }) })
    expect(answer(Framing.determine(request(cl("1")), { policy }))).toBe("Mine")
    expect(answer(Framing.determine(request(), { policy }))).toBe("Empty")
  })

  it("recommends no leniency that a user's strategy would not get", () => {
    const policy = Policy.make({ base: Policy.tolerant, strategy: (head) => Framing.rfc9112(head) })
    const error = Result.merge(Framing.determine(response(cl("1, 1")), { policy }))
    expect([isFramingError(error), error]).toMatchObject([
      true,
      { _tag: "MultipleContentLengths", leniency: undefined }
    ])
  })

  it("applies the policy's leniencies by direction", () => {
    const policy = Policy.tolerant
    expect(answer(Framing.determine(response(cl("1"), te("chunked")), { policy }))).toBe("Chunked")
    expect(answer(Framing.determine(request(cl("1"), te("chunked")), { policy }))).toBe("AmbiguousFraming")
  })
})
