import { NodeFileSystem } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, FileSystem, Option, Stream } from "effect"
import { ByteSource, Message } from "effect-http1"
import { TestClock } from "effect/testing"
import { bytes, collect, sourceOf, streamOf, text } from "../support/wire.ts"

it.effect.each([1, 3, 100])("reads bytes, counts and lines in reads of %i", (size) =>
  Effect.gen(function* () {
    const source = yield* sourceOf("abcdefgh\r\nij\nrest", size)
    expect(text(yield* ByteSource.peek(source, 4))).toBe("abcd")
    expect(yield* ByteSource.buffered(source)).toBeGreaterThanOrEqual(4)
    expect(yield* ByteSource.readByte(source)).toEqual(Option.some(97))
    expect(Option.map(yield* ByteSource.read(source, 2), text)).toEqual(Option.some("bc"))
    expect(yield* source.pipe(ByteSource.skip(1))).toBe(1)
    expect(text(yield* ByteSource.readExactly(source, 3))).toBe("efg")
    expect(yield* ByteSource.readLine(source)).toEqual(Option.some("h"))
    expect(yield* Effect.flip(ByteSource.readLine(source, { maxLength: 1 }))).toMatchObject({
      limit: "line",
      offset: 11
    })
    expect(yield* ByteSource.readLine(source)).toEqual(Option.some("ij"))
    expect(yield* Effect.flip(ByteSource.readExactly(source, 5))).toMatchObject({ _tag: "UnexpectedEnd", missing: 1 })
    expect(yield* ByteSource.metrics(source)).toEqual({
      bytesReceived: 17,
      bytesConsumed: 13,
      reads: Math.ceil(17 / size)
    })
    expect(yield* ByteSource.readLine(source)).toEqual(Option.some("rest"))
    expect([
      yield* ByteSource.readLine(source),
      yield* ByteSource.readByte(source),
      yield* ByteSource.read(source, 1),
      yield* ByteSource.skip(source, 1),
      yield* ByteSource.waitForData(source, "1 hour")
    ]).toEqual([Option.none(), Option.none(), Option.none(), 0, false])
  })
)

it.effect("leaves in the source what a consumer of its stream did not take", () =>
  Effect.gen(function* () {
    const source = yield* ByteSource.fromStream(Stream.make(bytes("ab"), bytes(""), bytes("cd"), bytes("ef")))
    expect(yield* collect(Stream.take(ByteSource.stream(source), 1))).toBe("ab")
    expect(yield* collect(ByteSource.stream(source))).toBe("cdef")
  })
)

it.effect("loses nothing to a timeout, even over a web ReadableStream, whose reads cannot be taken back", () =>
  Effect.gen(function* () {
    let controller!: ReadableStreamDefaultController<Uint8Array>
    const readable = new ReadableStream<Uint8Array>({ start: (given) => void (controller = given) })
    const source = yield* ByteSource.fromStream(
      Stream.fromReadableStream({ evaluate: () => readable, onError: String })
    )
    const waiting = yield* Effect.forkChild(ByteSource.waitForData(source, "1 second"))
    yield* TestClock.adjust("1 second")
    expect(yield* Fiber.join(waiting)).toBe(false)
    controller.enqueue(bytes("late"))
    controller.close()
    expect(yield* ByteSource.waitForData(source, "1 second")).toBe(true)
    expect(yield* collect(ByteSource.stream(source))).toBe("late")
  })
)

it.effect("passes the transport's failure through after the bytes before it", () =>
  Effect.gen(function* () {
    const failure = { mine: true }
    const source = yield* ByteSource.fromStream(Stream.concat(streamOf("a\nb"), Stream.fail(failure)))
    expect(yield* Effect.flip(ByteSource.peek(source, 9))).toBe(failure)
    expect(yield* ByteSource.readLine(source)).toEqual(Option.some("a"))
    expect(yield* Effect.flip(ByteSource.readLine(source))).toBe(failure)
  })
)

it.effect("releases its Stream with the scope, and wakes a reader that is waiting", () =>
  Effect.gen(function* () {
    let released = 0
    const transport = Stream.ensuring(
      Stream.never,
      Effect.sync(() => released++)
    )
    const reading = yield* Effect.scoped(
      Effect.flatMap(ByteSource.fromStream(transport), (source) =>
        Effect.forkDetach(ByteSource.readByte(source), { startImmediately: true })
      )
    )
    expect(yield* Effect.flip(Fiber.join(reading))).toMatchObject({ _tag: "SourceAborted", reason: "Closed" })
    expect(released).toBe(1)
  })
)

it.effect("reads a file through Effect's FileSystem", () =>
  Effect.gen(function* () {
    const file = (yield* FileSystem.FileSystem).stream("examples/captures/nginx.http", { chunkSize: 100 })
    const responses = Message.responses(yield* ByteSource.fromStream(file), { drain: { timeout: Infinity } })
    expect(yield* Stream.runCollect(Stream.map(responses, ({ head }) => head.status))).toEqual([200, 200, 404])
  }).pipe(Effect.provide(NodeFileSystem.layer))
)
