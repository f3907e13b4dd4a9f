import { describe, expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Body, ByteSource, Message, Policy } from "effect-http1"
import * as zlib from "node:zlib"
import { fromWeb } from "../../src/internal/content/decompressors.ts"
import { seeded } from "../support/random.ts"
import { collect, endless, OK, sized, sourceOf, split, streamOf, text } from "../support/wire.ts"

const DATA = seeded(3).text("abc \n", 200_000)
const coded = (coding: string, data: Uint8Array) => `${OK}Content-Encoding: ${coding}\r\n${sized(text(data))}`
const read = (wire: string, size = 4096, options: Message.ResponseOptions = {}) =>
  sourceOf(wire, size).pipe(
    Effect.flatMap((source) => Message.readResponse(source, options)),
    Effect.flatMap((message) => Body.text(Message.content(Option.getOrThrow(message)))),
    Effect.catch(Effect.succeed)
  )

describe.each([
  ["gzip", zlib.gzipSync],
  ["X-Gzip", zlib.gzipSync],
  ["deflate", zlib.deflateSync],
  ["deflate", zlib.deflateRawSync],
  ["br", zlib.brotliCompressSync],
  ["zstd", zlib.zstdCompressSync]
])("%s", (coding, compress) => {
  const small = compress("hello hello")

  it.live("is undone", () =>
    Effect.gen(function* () {
      expect(yield* read(coded(coding, compress(DATA)))).toBe(DATA)
      expect(yield* read(coded(coding, small), 1)).toBe("hello hello")
      expect(yield* read(coded(coding, new Uint8Array()))).toBe("")
    })
  )

  it.live("cut anywhere, corrupt, or followed by junk is MalformedContent", () =>
    Effect.gen(function* () {
      const cuts = Array.from({ length: small.length - 1 }, (_, end) => small.subarray(0, end + 1))
      for (const bad of [...cuts, Buffer.alloc(20, 0xff), Buffer.concat([small, Buffer.from("junk")])]) {
        for (const size of [1, 4096])
          expect(yield* read(coded(coding, bad), size)).toMatchObject({ _tag: "MalformedContent" })
      }
    })
  )

  it.live("as a bomb meets the collect limit", () =>
    Effect.gen(function* () {
      const policy = Policy.make({ limits: { collectedBody: 100_000 } })
      expect(yield* read(coded(coding, compress(Buffer.alloc(2_000_000))), 4096, { policy })).toMatchObject({
        limit: "collectedBody"
      })
    })
  )
})

it.live("refuses zstd that is cut in its checksum or in a later frame", () =>
  Effect.gen(function* () {
    const frame = zlib.zstdCompressSync("abcabcabcabc".repeat(9), {
      params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 }
    })
    for (let end = 1; end < frame.length; end++) {
      const cut = Buffer.concat([frame, frame.subarray(0, end)])
      expect(yield* read(coded("zstd", cut))).toMatchObject({ _tag: "MalformedContent" })
    }
  })
)

it.live("joins the members of gzip and the frames of zstd", () =>
  Effect.gen(function* () {
    for (const [coding, compress] of [
      ["gzip", zlib.gzipSync],
      ["zstd", zlib.zstdCompressSync]
    ] as const) {
      const wire = coded(coding, Buffer.concat([compress("one"), compress("two")]))
      for (const size of [1, 5, 4096]) expect(yield* read(wire, size)).toBe("onetwo")
    }
  })
)

it.live("undoes transfer codings and then content codings, last first", () =>
  Effect.gen(function* () {
    const data = text(zlib.gzipSync(zlib.brotliCompressSync(zlib.deflateSync("deep"))))
    const head = `${OK}Content-Encoding: deflate, identity\r\nContent-Encoding: br\r\nTransfer-Encoding: gzip, chunked\r\n\r\n`
    const wire = `${head}${data.length.toString(16)}\r\n${data}\r\n0\r\n\r\n`
    expect(yield* read(wire)).toBe("deep")
    expect(yield* read(wire, 9, { policy: Policy.make({ limits: { codings: 2 } }) })).toMatchObject({
      limit: "codings"
    })
  })
)

it.live("applies the body limit after decompression too", () =>
  Effect.gen(function* () {
    const policy = Policy.make({ limits: { body: 1000 } })
    expect(yield* read(coded("gzip", zlib.gzipSync(Buffer.alloc(1001))), 99, { policy })).toMatchObject({
      limit: "body"
    })
  })
)

it.live("ends endless empty blocks, and takes any number of pieces at once", () =>
  Effect.gen(function* () {
    const collected = (rest: Stream.Stream<Uint8Array>) =>
      ByteSource.fromStream(Stream.concat(streamOf(`${OK}Content-Encoding: deflate\r\n\r\n`), rest)).pipe(
        Effect.flatMap(Message.readResponse),
        Effect.flatMap((message) => Body.text(Message.content(Option.getOrThrow(message))))
      )
    expect(yield* Effect.flip(collected(endless("\0\0\0\xff\xff")))).toMatchObject({ _tag: "MalformedContent" })
    expect(yield* collected(Stream.fromArray(split(zlib.deflateSync(DATA, { level: 0 }), 1)))).toBe(DATA)
  })
)

it.live("names an unknown coding, but not for a body that is absent", () =>
  Effect.gen(function* () {
    const wire = coded("constructor", Buffer.from("x"))
    expect(yield* read(wire)).toMatchObject({ _tag: "UnsupportedContentEncoding", coding: "constructor" })
    expect(yield* read(wire, 99, { requestMethod: "HEAD" })).toBe("")
  })
)

it.live("tells a cut message from a cut coding", () =>
  Effect.map(read(coded("gzip", zlib.gzipSync(DATA)).slice(0, -9)), (error) =>
    expect(error).toMatchObject({ _tag: "UnexpectedEnd" })
  )
)

it.live("leaves the source at the next message after an early stop", () =>
  Effect.gen(function* () {
    const source = yield* sourceOf(coded("gzip", zlib.gzipSync(DATA)) + OK + sized("next"), 1000)
    const firsts = Stream.mapEffect(Message.responses(source), (message) =>
      collect(Stream.take(Message.content(message), 1))
    )
    expect((yield* Stream.runCollect(firsts))[1]).toBe("next")
  })
)

it.live("works through DecompressionStream too", () =>
  Effect.gen(function* () {
    const undo = (data: Uint8Array) => collect(fromWeb("gzip")!(streamOf(data, 1000), () => "corrupt"))
    expect(yield* undo(zlib.gzipSync(DATA))).toBe(DATA)
    expect(yield* Effect.flip(undo(zlib.gzipSync(DATA).subarray(0, -1)))).toBe("corrupt")
  })
)
