import { describe, expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Body, ByteSource, Message, Policy } from "effect-http1"
import { ENDLESS, refuseEndless } from "../support/endless.ts"
import { bytes, CHUNKED, decode, OK, POST, sized, sourceOf } from "../support/wire.ts"

describe("endless input", () => {
  it.each(ENDLESS)("$name meets $limit within one read of it", async (input) => {
    const policy = Policy.make({ limits: { collectedBody: 100_000 } })
    const { error, received } = await refuseEndless(input, policy)
    expect(error).toMatchObject({ _tag: "LimitExceeded", limit: input.limit, max: policy.limits[input.limit] })
    expect(error.message).toContain(`limits.${input.limit}`)
    // One byte of a one-byte chunk takes six on the wire.
    expect(received).toBeLessThan(input.limit === "collectedBody" ? 640_000 : 300_000)
  })
})

it("collecting stops after 64 MiB of chunk framing, however little data that carried", async () => {
  const { error, received } = await refuseEndless(ENDLESS.at(-1)!, Policy.standard)
  expect([error, Math.round(received / 2 ** 20)]).toMatchObject([{ limit: "collectedBody" }, 77])
})

describe("each limit is exact", () => {
  it.each([
    ["head", 23, `\r\n${OK.trim()}\r\n\r\n`.replace("OK", "Okay")],
    ["fields", 2, `${OK}A: b\r\nC: d\r\n\r\n`],
    ["fields", 2, `${OK}${CHUNKED}0\r\nA: b\r\nC: d\r\n\r\n`],
    ["chunkLine", 6, `${OK}${CHUNKED}02;a\r\nhi\r\n0\r\n\r\n`],
    ["chunkOverhead", 10, `${OK}${CHUNKED}1;${"a".repeat(39)}\r\nx\r\n0\r\n\r\n`],
    ["trailers", 8, `${OK}${CHUNKED}0\r\nA: b\r\n\r\n`],
    ["body", 5, OK + sized("hello")],
    ["body", 5, `${OK}${CHUNKED}2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n`],
    ["body", 5, `${OK}\r\nhello`]
  ])("%s at %i", async (limit, max, wire) => {
    const under = (value: number, size: number) =>
      decode(wire, { size, policy: Policy.make({ limits: { [limit]: value } }) })
    for (const size of [1, 65_536]) {
      expect((await under(max, size)).error).toBeUndefined()
      expect((await under(Infinity, size)).error).toBeUndefined()
      expect((await under(max - 1, size)).error).toMatchObject({ _tag: "LimitExceeded", limit, max: max - 1 })
      expect((await under(NaN, size)).error).toMatchObject({ _tag: "LimitExceeded", limit, max: 0 })
    }
  })

  it.effect.each([OK + sized("hello"), `${OK}${CHUNKED}5\r\nhello\r\n0\r\n\r\n`, `${OK}\r\nhello`])(
    "collecting %j",
    (wire) =>
      Effect.gen(function* () {
        const read = (maxBytes: number) =>
          Effect.flatMap(Effect.flatMap(sourceOf(wire), Message.readResponse), (message) =>
            Body.text(Option.getOrThrow(message).body, { maxBytes })
          )
        expect(yield* read(5)).toBe("hello")
        expect(yield* Effect.flip(read(4))).toMatchObject({ limit: "collectedBody", max: 4 })
      })
  )
})

it.effect("a 25 MB upload with a signature on each 8 KiB chunk passes", () =>
  Effect.gen(function* () {
    const signature = `;chunk-signature=${"f".repeat(64)}\r\n`
    const chunk = bytes(`2000${signature}${"x".repeat(8192)}\r\n`)
    const reads = [bytes(POST + CHUNKED), ...Array(3052).fill(chunk), bytes(`0${signature}\r\n`)]
    const request = yield* Effect.flatMap(ByteSource.fromStream(Stream.fromIterable(reads)), Message.readRequest)
    expect((yield* Body.bytes(Option.getOrThrow(request).body)).length).toBe(3052 * 8192)
  })
)
