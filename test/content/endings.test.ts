// Compressed data whose ending is wrong, inside an HTTP body that is whole.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Option } from "effect"
import { Body, Message, Policy } from "effect-http1"
import * as zlib from "node:zlib"
import { seeded } from "../support/random.ts"
import { OK, sized, sourceOf, text } from "../support/wire.ts"

const DATA = seeded(8).text("abc \n", 300)
const { BROTLI_OPERATION_FLUSH, Z_SYNC_FLUSH, ZSTD_e_flush } = zlib.constants
const REPAIRED = `${DATA} missingFinalCrlf`
const REFUSED = "MalformedContent"

const join = (...parts: Array<Uint8Array | string>) => Buffer.concat(parts.map((part) => Buffer.from(part)))

const readWire = (wire: string, policy: Policy.Policy, size: number) =>
  Effect.gen(function* () {
    const message = Option.getOrThrow(yield* Message.readResponse(yield* sourceOf(wire, size), { policy }))
    const content = yield* Body.text(Message.content(message))
    return [content, ...(yield* Body.outcome(message.body)).repairs].join(" ")
  }).pipe(Effect.catch((error) => Effect.succeed(error._tag)))

/** The result under the standard policy and the tolerant one, which no split may change. */
const read = (coding: string, data: Uint8Array, sizes = [1, 7, 4096]) =>
  Effect.forEach([Policy.standard, Policy.tolerant], (policy) =>
    Effect.map(
      Effect.forEach(sizes, (size) =>
        readWire(`${OK}Content-Encoding: ${coding}\r\n${sized(text(data))}`, policy, size)
      ),
      (results) => [...new Set(results)].join(" or ")
    )
  )

describe.each([
  ["gzip", zlib.gzipSync, Z_SYNC_FLUSH, 8],
  ["deflate", zlib.deflateSync, Z_SYNC_FLUSH, 4],
  ["deflate", zlib.deflateRawSync, Z_SYNC_FLUSH, 0],
  ["br", zlib.brotliCompressSync, BROTLI_OPERATION_FLUSH, 0],
  ["zstd", zlib.zstdCompressSync, ZSTD_e_flush, 0]
])("%s, case %#", (coding, compress, finishFlush, trailer) => {
  const whole = compress(DATA)
  const flushed = compress(DATA, { finishFlush })

  it.live("needs no repair when it is right", () =>
    Effect.map(read(coding, whole), (results) => expect(results).toEqual([DATA, DATA]))
  )

  it.live("passes with stray bytes or without a last block only if that is tolerated", () =>
    Effect.gen(function* () {
      for (const data of [flushed, join(whole, "\n"), join(whole, "<!-- 3 ms -->"), join(whole, "\0\0x")]) {
        expect(yield* read(coding, data)).toEqual([REFUSED, REPAIRED])
      }
    })
  )

  it.live("passes when cut only if the cut is in its checksum", () =>
    Effect.gen(function* () {
      for (const [data, spare] of [
        [whole, trailer],
        [flushed, 0]
      ] as const) {
        for (let missing = 1; missing < data.length; missing++) {
          const results = yield* read(coding, data.subarray(0, -missing), [missing < 12 ? 3 : 4096])
          expect([missing, ...results]).toEqual([missing, REFUSED, missing <= spare ? REPAIRED : REFUSED])
        }
      }
    })
  )

  it.live("never passes when the message is cut, or may be", () =>
    Effect.gen(function* () {
      const head = `${OK}Content-Encoding: ${coding}\r\n`
      for (const data of [flushed, whole, join(whole, "junk")]) {
        expect(yield* readWire(head + sized(`${text(data)}x`).slice(0, -1), Policy.tolerant, 9)).toBe("UnexpectedEnd")
      }
      expect(yield* readWire(`${head}\r\n${text(flushed)}`, Policy.tolerant, 9)).toBe(REFUSED)
    })
  )

  it.live.runIf(trailer > 0)("never passes with a wrong checksum, even a part of one", () =>
    Effect.gen(function* () {
      for (let at = whole.length - trailer; at < whole.length; at++) {
        const wrong = whole.with(at, whole[at] ^ 1)
        for (const data of [wrong, wrong.subarray(0, at + 1), join(wrong, "junk")]) {
          expect(yield* read(coding, data, [4096])).toEqual([REFUSED, REFUSED])
        }
      }
    })
  )

  it.live("loses no output of a large body before stray bytes", () =>
    Effect.gen(function* () {
      const large = "\x7f".repeat(300_000) + seeded(2).text("abc \n", 100_000)
      const results = yield* read(coding, join(compress(large), "junk"), [1 << 20])
      expect(results.map((result) => result.length)).toEqual([REFUSED.length, `${large} missingFinalCrlf`.length])
    })
  )
})

describe("gzip", () => {
  const member = zlib.gzipSync(DATA)

  it.live("may be padded with zeros", () =>
    Effect.gen(function* () {
      for (const zeros of [1, 2, 600])
        expect(yield* read("gzip", join(member, Buffer.alloc(zeros)))).toEqual([DATA, DATA])
    })
  )

  it.live("drops no later member as stray bytes", () =>
    Effect.gen(function* () {
      expect(yield* read("gzip", join(member, member))).toEqual([DATA + DATA, DATA + DATA])
      for (const rest of [member.subarray(0, 1), member.subarray(0, 30), join("\0", member)]) {
        expect(yield* read("gzip", join(member, rest))).toEqual([REFUSED, REFUSED])
      }
    })
  )

  it.live("may have every optional part of its header", () =>
    Effect.gen(function* () {
      const header = join(member.subarray(0, 10).with(3, 0x1e), "\x03\0a\0c", "name\0", "\0")
      const crc = zlib.crc32(header)
      const withCrc = (low: number) => join(header, Uint8Array.of(low, crc >> 8), member.subarray(10))
      expect(yield* read("gzip", withCrc(crc))).toEqual([DATA, DATA])
      expect(yield* read("gzip", withCrc(crc + 1))).toEqual([REFUSED, REFUSED])
    })
  )
})

describe("zstd", () => {
  it.live("skips skippable frames", () =>
    Effect.gen(function* () {
      const skippable = join("\x53\x2a\x4d\x18\x02\0\0\0ab")
      expect(yield* read("zstd", join(skippable, zlib.zstdCompressSync(DATA), skippable))).toEqual([DATA, DATA])
      expect(yield* read("zstd", join(zlib.zstdCompressSync(DATA), skippable).subarray(0, -1))).toEqual([
        REFUSED,
        REFUSED
      ])
    })
  )

  it.live("refuses thousands of empty frames", () =>
    Effect.map(read("zstd", join(...Array(5000).fill(zlib.zstdCompressSync(""))), [1 << 20]), (results) =>
      expect(results).toEqual([REFUSED, REFUSED])
    )
  )
})
