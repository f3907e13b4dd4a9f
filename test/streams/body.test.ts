import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Body, ByteSource, type Framing, Policy } from "effect-http1"
import { TestClock } from "effect/testing"
import { bytes, collect, sourceOf, streamOf, text } from "../support/wire.ts"

const chunked: Framing.Framing = { _tag: "Chunked", codings: [] }
const length = (size: number): Framing.Framing => ({ _tag: "Length", length: size })
const bodyOf = (wire: string, framing: Framing.Framing, size?: number) =>
  Effect.flatMap(sourceOf(wire, size), (source) => Body.make(source, framing))

describe("reading", () => {
  it.effect("gives views of the transport's array, and leaves it unchanged", () =>
    Effect.gen(function* () {
      const wire = `100\r\n${"x".repeat(256)}\r\n`.repeat(2) + "0\r\n\r\n"
      const input = bytes(wire)
      const pieces = yield* Stream.runCollect(
        Body.stream(yield* Body.make(yield* ByteSource.fromBytes(input), chunked))
      )
      expect(pieces.map((piece) => [piece.buffer === input.buffer, piece.byteOffset])).toEqual([
        [true, 5],
        [true, 268]
      ])
      expect(text(input)).toBe(wire)
    })
  )

  it.effect.each([1, 100])("gives chunk boundaries and extensions on request, in reads of %i", (size) =>
    Effect.gen(function* () {
      const body = yield* bodyOf('1 ; a = b;c="d;\\"e";f\r\nx\r\n0;g=""\r\n\r\n', chunked, size)
      expect(yield* Stream.runCollect(Body.chunks(body))).toEqual([
        {
          _tag: "ChunkStart",
          size: 1,
          extensions: [
            ["a", "b"],
            ["c", 'd;"e'],
            ["f", undefined]
          ]
        },
        bytes("x"),
        { _tag: "ChunkStart", size: 0, extensions: [["g", ""]] }
      ])
    })
  )

  it.effect("skips across chunks, and counts only data as available", () =>
    Effect.gen(function* () {
      const body = yield* bodyOf("3\r\nabc\r\n4\r\ndefg\r\n2\r\nhi\r\n0\r\n\r\n", chunked, 21)
      expect(yield* Body.available(body)).toBe(0)
      expect(yield* Body.skip(body, 4)).toBe(4)
      expect(yield* Body.available(body)).toBe(4)
      expect(yield* Body.text(body)).toBe("efghi")
      expect(yield* Body.available(body)).toBe(0)
    })
  )

  it.effect("keeps the order of tiny chunks, which are joined, and others, over many steps", () =>
    Effect.gen(function* () {
      const data = Array.from({ length: 20_000 }, (_, i) => String(i).repeat(i % 50 === 0 ? 20 : 1))
      const wire = `${data.map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`).join("")}0\r\n\r\n`
      expect(yield* Body.text(yield* bodyOf(wire, chunked, wire.length))).toBe(data.join(""))
      expect(yield* collect(Body.stream(yield* bodyOf(wire, chunked, wire.length)))).toBe(data.join(""))
    })
  )

  it.effect("gives the joined chunks that precede an error", () =>
    Effect.gen(function* () {
      let received = ""
      const body = yield* bodyOf(`${"1\r\nx\r\n".repeat(40)}?`, chunked)
      const reading = Stream.runForEach(Body.stream(body), (piece) => Effect.sync(() => (received += text(piece))))
      expect([(yield* Effect.flip(reading))._tag, received]).toEqual(["MalformedChunk", "x".repeat(40)])
    })
  )

  it.effect("gives a second collector an error, not a share of the data", () =>
    Effect.gen(function* () {
      const source = yield* ByteSource.fromStream(Stream.tap(streamOf("abcdef", 1), () => Effect.yieldNow))
      const body = yield* Body.make(source, length(6))
      const both = yield* Effect.all([Body.text(body), Effect.flip(Body.text(body))], { concurrency: 2 })
      expect(both).toMatchObject(["abcdef", { _tag: "BodyClosed", reason: "Consumed" }])
    })
  )

  it.effect("counts past 2^32", () =>
    Effect.gen(function* () {
      const block = new Uint8Array(2 ** 24)
      const source = yield* ByteSource.fromStream(Stream.fromIterable([...Array(256).fill(block), bytes("abcd")]))
      const body = yield* Body.make(source, length(2 ** 32 + 3))
      expect(yield* Body.skip(body, 2 ** 32 + 1)).toBe(2 ** 32 + 1)
      expect(yield* Body.text(body)).toBe("bc")
    })
  )

  it.effect("decodes text by charset, and an unknown one leaves the body unread", () =>
    Effect.gen(function* () {
      const read = (charset: string) =>
        Effect.flatMap(bodyOf("\x80\xe9", length(2)), (body) => Body.text(body, { charset }))
      expect([yield* read("ISO-8859-1"), yield* read("windows-1252"), yield* read("utf-16le")]).toEqual([
        "\x80é",
        "€é",
        "\ue980"
      ])
      const body = yield* bodyOf("caf\xc3\xa9", length(5), 1)
      expect(yield* Effect.flip(Body.text(body, { charset: "nope" }))).toMatchObject({ _tag: "UndecodableText" })
      expect(yield* Body.text(body)).toBe("café")
    })
  )

  it.effect.each([NaN, -1, 1.5])("aborts the source for a length of %d", (size) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(Body.bytes(yield* bodyOf("abc", length(size))))
      expect(error).toMatchObject({ _tag: "SourceAborted", cause: { _tag: "InvalidContentLength" } })
    })
  )

  it.effect("keeps a response's leniencies from a request", () =>
    Effect.gen(function* () {
      const read = (kind: "Request" | "Response") =>
        sourceOf("1\nx\n0\n\n").pipe(
          Effect.flatMap((source) => Body.make(source, chunked, { policy: Policy.tolerant, kind })),
          Effect.flatMap((body) => Body.text(body))
        )
      expect(yield* read("Response")).toBe("x")
      expect(yield* Effect.flip(read("Request"))).toMatchObject({ leniency: "bareLfInChunk" })
    })
  )
})

describe("the drain budget", () => {
  const outcomeOf = Effect.fnUntraced(function* (
    transport: Stream.Stream<Uint8Array>,
    framing: Framing.Framing,
    drain?: Body.DrainBudget
  ) {
    const source = yield* ByteSource.fromStream(transport)
    const outcome = yield* Body.outcome(yield* Effect.scoped(Body.make(source, framing, { drain })))
    return { ...outcome, ...(yield* ByteSource.metrics(source)) }
  })

  it.effect("is 256 KiB, and a known excess aborts without a read", () =>
    Effect.gen(function* () {
      const data = streamOf("x".repeat(262_145))
      expect(yield* outcomeOf(data, length(262_144))).toMatchObject({ _tag: "Drained" })
      expect(yield* outcomeOf(data, length(262_145))).toMatchObject({ reason: "DrainLimit", reads: 0 })
      expect(yield* outcomeOf(data, length(262_145), { maxBytes: Infinity })).toMatchObject({ _tag: "Drained" })
    })
  )

  it.effect.each([1, 100])("counts wire bytes, in reads of %i", (size) =>
    Effect.gen(function* () {
      const wire = streamOf("1\r\nx\r\n0\r\n\r\n", size)
      expect(yield* outcomeOf(wire, chunked, { maxBytes: 11 })).toMatchObject({ _tag: "Drained" })
      expect(yield* outcomeOf(wire, chunked, { maxBytes: 10 })).toMatchObject({ reason: "DrainLimit" })
    })
  )

  it.effect.each([1, 100])("hides a fault beyond it, in reads of %i", (size) =>
    Effect.gen(function* () {
      const wire = streamOf("1\r\nx\r\n1\r\nx\r\n?", size)
      expect(yield* outcomeOf(wire, chunked, { maxBytes: 12 })).toMatchObject({ reason: "DecodeError" })
      expect(yield* outcomeOf(wire, chunked, { maxBytes: 11 })).toMatchObject({ reason: "DrainLimit" })
    })
  )

  it.effect("is 250 ms in all, not per read", () =>
    Effect.gen(function* () {
      const slow = Stream.tap(streamOf("abc", 1), () => Effect.sleep(100))
      const budgets = [undefined, { timeout: 301 }, { timeout: Infinity }]
      const all = yield* Effect.forkChild(
        Effect.forEach(budgets, (drain) => outcomeOf(slow, length(3), drain), { concurrency: 3 })
      )
      yield* TestClock.adjust(300)
      expect(yield* Fiber.join(all)).toMatchObject([
        { reason: "DrainTimeout" },
        { _tag: "Drained" },
        { _tag: "Drained" }
      ])
    })
  )
})

describe("the watcher", () => {
  it.effect.each([true, false, undefined])("answering %s decides whether the transport closes", (answer) =>
    Effect.gen(function* () {
      let isClosed = false
      const source = yield* ByteSource.fromStream(
        Stream.ensuring(
          streamOf("abc", 1),
          Effect.sync(() => (isClosed = true))
        )
      )
      const body = yield* Body.make(source, length(3), {
        watcher: answer === undefined ? undefined : () => Effect.succeed(answer)
      })
      yield* Body.skip(body, 1)
      yield* Body.abort(body)
      expect(isClosed).toBe(answer === true)
    })
  )

  it.effect("hears the end before the last piece is handed over, and at once for an empty body", () =>
    Effect.gen(function* () {
      const log: Array<string> = []
      const watcher = (event: string) => Effect.sync(() => log.push(event) < 0)
      const source = yield* sourceOf("ab", 1)
      yield* Body.make(source, { _tag: "Empty" }, { watcher })
      const body = yield* Body.make(source, length(2), { watcher })
      yield* Stream.runForEach(Body.stream(body), (piece) => Effect.sync(() => log.push(text(piece))))
      expect(log).toEqual(["end", "a", "end", "b"])
    })
  )
})

describe("the sensor", () => {
  const watch = Effect.fnUntraced(function* (
    wrapped: Stream.Stream<number, string>,
    answer: boolean | undefined,
    use: (sensor: Body.Sensor<number, string>) => Effect.Effect<unknown, unknown>
  ) {
    const log: Array<unknown> = []
    const watcher =
      answer === undefined ? undefined : (event: string) => Effect.sync(() => log.push(event) > 0 && answer)
    yield* Effect.scoped(
      Effect.gen(function* () {
        const resource = Effect.as(
          Effect.addFinalizer(() => Effect.sync(() => log.push("released"))),
          wrapped
        )
        const sensor = yield* Body.sensor(Stream.unwrap(resource), { watcher })
        log.push(yield* Effect.catch(use(sensor), (error: any) => Effect.succeed(error._tag ?? error)))
      })
    )
    return log
  })
  const numbers = Stream.make(1, 2)
  const first = ({ stream }: Body.Sensor<number, string>) => Stream.runCollect(Stream.take(stream, 1))
  const all = ({ stream }: Body.Sensor<number, string>) => Stream.runCollect(stream)

  it.effect("tells of exactly one event, and closes what it wraps unless told not to", () =>
    Effect.gen(function* () {
      expect(yield* watch(numbers, true, all)).toEqual(["end", "released", [1, 2]])
      expect(yield* watch(numbers, false, first)).toEqual(["close", [1], "released"])
      expect(yield* watch(numbers, undefined, first)).toEqual(["released", [1]])
      expect(yield* watch(numbers, true, (s) => Effect.andThen(first(s), all(s)))).toEqual([
        "close",
        "released",
        "BodyClosed"
      ])
      expect(yield* watch(numbers, true, () => Effect.succeed("untouched"))).toEqual(["untouched", "close"])
      expect(yield* watch(Stream.fail("broken"), true, all)).toEqual(["abort", "released", "broken"])
    })
  )

  it.effect("wakes a waiting reader when it is aborted", () =>
    Effect.gen(function* () {
      const log = yield* watch(Stream.never, false, (sensor) =>
        Effect.all([all(sensor), Effect.andThen(Effect.yieldNow, sensor.abort)], { concurrency: 2 })
      )
      expect(log).toEqual(["abort", "BodyClosed", "released"])
    })
  )
})
