// Several readers of one body, and reads that time out and are tried again.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Queue, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"
import { TestClock } from "effect/testing"
import { gzipSync } from "node:zlib"
import { bytes, CHUNKED, collect, OK, sized, sourceOf, streamOf, text } from "../support/wire.ts"

const CONSUMED = { _tag: "BodyClosed", reason: "Consumed" }
const IN_CHUNKS = `${CHUNKED}3\r\nabc\r\n5\r\ndefgh\r\n0\r\nA: b\r\n\r\n`
const GZIP = "Content-Encoding: gzip\r\n"
const ZIPPED = text(gzipSync("abcdefgh"))

const first = <E>(source: ByteSource.ByteSource<E>, options?: Message.Options) =>
  Effect.map(Message.readResponse(source, options), Option.getOrThrow)
const responseOf = (rest: string, size?: number) => Effect.flatMap(sourceOf(OK + rest, size), first)

/** A source that has `wire` so far, and gets more from `send`. */
const live = Effect.fnUntraced(function* (wire: string) {
  const queue = yield* Queue.make<Uint8Array>()
  const send = (more: string) => Queue.offer(queue, bytes(more))
  yield* send(wire)
  return { send, source: yield* ByteSource.fromStream(Stream.fromQueue(queue)) }
})

const timesOut = Effect.fnUntraced(function* (read: Effect.Effect<unknown, unknown, any>) {
  const fiber = yield* Effect.forkChild(Effect.timeoutOption(read, 10))
  yield* TestClock.adjust(1000)
  expect(yield* Fiber.join(fiber)).toEqual(Option.none())
})

const slowWatcher = () => Effect.as(Effect.sleep(100), false)

const READS: Record<string, (body: Body.Body) => Effect.Effect<string, unknown>> = {
  text: (body) => Body.text(body),
  stream: (body) => collect(Body.stream(body)),
  chunks: (body) => collect(Stream.filter(Body.chunks(body), (part) => part instanceof Uint8Array))
}

describe.each(Object.entries(READS))("%s", (_, read) => {
  describe.each([1, 1000])("in reads of %i", (size) => {
    it.effect.each([sized("abcdefgh"), IN_CHUNKS])("is refused once data has gone to a reader: %j", (rest) =>
      Effect.gen(function* () {
        for (const before of [...Object.values(READS), (body: Body.Body) => Stream.runHead(Body.stream(body))]) {
          const { body } = yield* responseOf(rest, size)
          yield* before(body)
          expect(yield* Effect.flip(read(body))).toMatchObject(CONSUMED)
          expect(yield* Effect.flip(Body.skip(body, 1))).toMatchObject(CONSUMED)
          expect(yield* Body.available(body)).toBe(0)
        }
      })
    )

    it.effect.each([sized(""), `${CHUNKED}0\r\n\r\n`, "\r\n"])("gives no data any number of times: %j", (rest) =>
      Effect.gen(function* () {
        const { body } = yield* responseOf(rest, size)
        expect([yield* read(body), yield* read(body), yield* Body.text(body)]).toEqual(["", "", ""])
      })
    )

    it.effect("gives the rest after a skip, once", () =>
      Effect.gen(function* () {
        const { body } = yield* responseOf(IN_CHUNKS, size)
        expect([yield* Body.skip(body, 2), yield* Body.skip(body, 2), yield* read(body)]).toEqual([2, 2, "efgh"])
        expect(yield* Effect.flip(read(body))).toMatchObject(CONSUMED)
      })
    )
  })

  it.effect("keeps the body from a second reader, and from `trailers`, while it waits", () =>
    Effect.gen(function* () {
      const { send, source } = yield* live(OK + CHUNKED)
      const { body } = yield* first(source)
      const reader = yield* Effect.forkChild(read(body), { startImmediately: true })
      const trailers = yield* Effect.forkChild(Body.trailers(body), { startImmediately: true })
      for (const other of Object.values(READS)) expect(yield* Effect.flip(other(body))).toMatchObject(CONSUMED)
      yield* send(IN_CHUNKS.slice(CHUNKED.length))
      expect([yield* Fiber.join(reader), yield* Fiber.join(trailers)]).toEqual(["abcdefgh", [["A", "b"]]])
    })
  )

  it.effect("can be tried again after a timeout only if it had no data", () =>
    Effect.gen(function* () {
      const { send, source } = yield* live(`${OK}Content-Length: 2\r\n\r\n`)
      const { body } = yield* first(source)
      yield* timesOut(read(body))
      yield* timesOut(Body.skip(body, 1))
      yield* send(`ab${OK}Content-Length: 2\r\n\r\nc`)
      expect(yield* read(body)).toBe("ab")
      const next = yield* first(source)
      yield* timesOut(read(next.body))
      yield* send("d")
      expect(yield* Effect.flip(read(next.body))).toMatchObject({ _tag: "BodyClosed", reason: "Interrupted" })
    })
  )

  it.effect("is refused after a read that timed out during a slow watcher", () =>
    Effect.forEach([read, Body.skip(2)], (before) =>
      Effect.gen(function* () {
        const { body } = yield* first(yield* sourceOf(OK + sized("ab")), { watcher: slowWatcher })
        yield* timesOut(before(body))
        expect(yield* Effect.flip(read(body))).toMatchObject(CONSUMED)
      })
    )
  )
})

describe("a pull that times out loses nothing", () => {
  const rest = (pull: Effect.Effect<any, any>) => collect(Stream.fromPull(Effect.succeed(pull)))

  it.effect("while it waits for data, or for a slow watcher", () =>
    Effect.gen(function* () {
      const { send, source } = yield* live(`${OK}Content-Length: 2\r\n\r\na`)
      const pull = yield* Stream.toPull(Body.stream((yield* first(source, { watcher: slowWatcher })).body))
      expect((yield* pull).map(text)).toEqual(["a"])
      yield* timesOut(pull)
      yield* send("b")
      yield* timesOut(pull)
      expect(yield* rest(pull)).toBe("b")
    })
  )

  it.effect.each([0, 1, 5])("of content, after %i bytes", (count) =>
    Effect.gen(function* () {
      const { send, source } = yield* live(OK + GZIP + sized(ZIPPED).slice(0, count - ZIPPED.length))
      const pull = yield* Stream.toPull(Message.content(yield* first(source)))
      yield* timesOut(pull)
      yield* send(ZIPPED.slice(count))
      expect(yield* rest(pull)).toBe("abcdefgh")
    })
  )

  it.effect("of a sensor", () =>
    Effect.gen(function* () {
      const slow = Stream.tap(streamOf("ab", 1), (piece) => Effect.sleep(piece[0] === 97 ? 100 : 0))
      const pull = yield* Stream.toPull((yield* Body.sensor(slow)).stream)
      yield* timesOut(pull)
      expect(yield* rest(pull)).toBe("ab")
    })
  )

  it.effect("of messages, during a slow watcher", () =>
    Effect.gen(function* () {
      const source = yield* sourceOf("HTTP/1.1 204 No Content\r\n\r\n" + OK + sized("a"))
      const pull = yield* Stream.toPull(Message.responses(source, { watcher: slowWatcher }))
      yield* timesOut(pull)
      expect([(yield* pull)[0].head.status, (yield* pull)[0].head.status]).toEqual([204, 200])
      yield* Effect.forkDetach(TestClock.adjust(1000))
    })
  )
})

describe("trailers", () => {
  it.effect("fail again after a decode or a transport error", () =>
    Effect.gen(function* () {
      for (const [ending, error] of [
        [streamOf("?"), { _tag: "MalformedChunk" }],
        [Stream.fail({ _tag: "Reset" }), { _tag: "Reset" }]
      ] as const) {
        const wire = Stream.concat(streamOf(`${OK}${CHUNKED}1\r\na\r\n`), ending)
        const { body } = yield* first(yield* ByteSource.fromStream(wire))
        expect(yield* Effect.flip(Effect.retry(Body.trailers(body), { times: 2 }))).toMatchObject(error)
      }
    })
  )

  it.effect("fail after a try that timed out", () =>
    Effect.gen(function* () {
      const { body } = yield* first((yield* live(OK + CHUNKED)).source)
      yield* timesOut(Body.trailers(body))
      expect(yield* Effect.flip(Body.trailers(body))).toMatchObject({ _tag: "BodyClosed", reason: "Interrupted" })
    })
  )

  it.effect("do not wait for a reader that has stopped pulling", () =>
    Effect.gen(function* () {
      const { body } = yield* responseOf(IN_CHUNKS, 1)
      const pull = yield* Stream.toPull(Body.stream(body))
      yield* pull
      expect(yield* Effect.timeout(Body.trailers(body), 10)).toEqual([["A", "b"]])
      expect(yield* collect(Stream.fromPull(Effect.succeed(pull)))).toBe("bcdefgh")
    })
  )
})

describe("content", () => {
  it.effect.each([1, 1000])("that is corrupt does not read as empty the second time, in reads of %i", (size) =>
    Effect.gen(function* () {
      const content = Message.content(yield* responseOf(GZIP + sized("not gzip"), size))
      expect((yield* Effect.flip(Body.text(content)))._tag).toBe("MalformedContent")
      expect(yield* Effect.flip(Body.text(content))).toMatchObject(CONSUMED)
    })
  )

  it.effect("can be tried again after a timeout only if the decompressor had no data", () =>
    Effect.gen(function* () {
      const head = `${OK}${GZIP}Content-Length: ${ZIPPED.length}\r\n\r\n`
      const { send, source } = yield* live(head)
      const read = Body.text(Message.content(yield* first(source)))
      yield* timesOut(read)
      yield* send(ZIPPED + head + ZIPPED.slice(0, 5))
      expect(yield* read).toBe("abcdefgh")
      const next = Body.text(Message.content(yield* first(source)))
      yield* timesOut(next)
      expect(yield* Effect.flip(next)).toMatchObject({ _tag: "BodyClosed", reason: "Interrupted" })
    })
  )

  it.effect("is refused after a reader was interrupted with all the data in the decompressor", () =>
    Effect.gen(function* () {
      const read = Body.text(Message.content(yield* responseOf(GZIP + sized(ZIPPED))))
      yield* Fiber.interrupt(yield* Effect.forkChild(read, { startImmediately: true }))
      expect(yield* Effect.flip(read)).toMatchObject(CONSUMED)
    })
  )

  it.effect("in an unknown coding fails each time, and leaves the body unread", () =>
    Effect.gen(function* () {
      const response = yield* responseOf(`Content-Encoding: odd\r\n${sized("ab")}`)
      const read = Effect.retry(Body.text(Message.content(response)), { times: 1 })
      expect((yield* Effect.flip(read))._tag).toBe("UnsupportedContentEncoding")
      expect(yield* Body.text(response.body)).toBe("ab")
    })
  )
})

it.effect("a sensor has one reader, unless it has no elements", () =>
  Effect.gen(function* () {
    const { stream } = yield* Body.sensor(Stream.tap(streamOf("abc", 1), () => Effect.yieldNow))
    const both = yield* Effect.all([collect(stream), Effect.flip(collect(stream))], { concurrency: 2 })
    expect([...both, yield* Effect.flip(collect(stream))]).toMatchObject(["abc", CONSUMED, CONSUMED])
    const empty = yield* Body.sensor(streamOf(""))
    expect([yield* collect(empty.stream), yield* collect(empty.stream)]).toEqual(["", ""])
  })
)

describe("a source after a timeout", () => {
  it.effect("is aborted if a message was lost during a slow watcher", () =>
    Effect.forEach(
      [Message.readResponse, (source: any, options: any) => Stream.runHead(Message.responses(source, options))],
      (read) =>
        Effect.gen(function* () {
          const source = yield* sourceOf("HTTP/1.1 204 No Content\r\n\r\n" + OK + sized("a"))
          yield* timesOut(read(source, { watcher: slowWatcher }))
          expect(yield* Effect.flip(first(source))).toMatchObject({ _tag: "SourceAborted", reason: "Interrupted" })
        })
    )
  )

  it.effect.each<[string, (source: ByteSource.ByteSource) => Effect.Effect<unknown, unknown>, string]>([
    ["skip", ByteSource.skip(4), "ef"],
    ["readExactly", ByteSource.readExactly(4), "ef"],
    ["readLine", ByteSource.readLine, "ef"],
    ["peek", ByteSource.peek(4), "ab"]
  ])("has lost nothing to %s", ([, read, next]) =>
    Effect.gen(function* () {
      const { send, source } = yield* live("ab")
      yield* timesOut(read(source))
      yield* send("c\nefgh")
      yield* read(source)
      expect(text(yield* ByteSource.readExactly(source, 2))).toBe(next)
    })
  )

  it.effect("is aborted by a skip too long to hold back", () =>
    Effect.gen(function* () {
      const { source } = yield* live("x".repeat(262_145))
      yield* timesOut(ByteSource.skip(source, 300_000))
      expect(yield* Effect.flip(ByteSource.readByte(source))).toMatchObject({ _tag: "SourceAborted" })
    })
  )
})

it.effect("`bytes` gives memory that the web's APIs take, even from a shared array", () =>
  Effect.gen(function* () {
    const shared = new Uint8Array(new SharedArrayBuffer(2)).fill(97)
    const body = yield* Body.make(yield* ByteSource.fromBytes(shared), { _tag: "Length", length: 2 })
    for (const all of [yield* Body.bytes(body), yield* Body.bytes(Stream.succeed(shared))]) {
      expect([all.buffer instanceof ArrayBuffer, text(all)]).toEqual([true, "aa"])
    }
  })
)

it.effect.each(["Z\r\n", "0\r\n:\r\n"])("a pull that waits for a paused reader does not read on past %j", (bad) =>
  Effect.gen(function* () {
    const source = yield* ByteSource.fromStream(
      Stream.fromIterable([`${OK}Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n`, bad, "more"].map(bytes), {
        chunkSize: 1
      })
    )
    const pull = yield* Stream.toPull(Message.responses(source))
    const [{ body }] = yield* pull
    const paused = Stream.runForEach(Body.stream(body), () => Effect.never)
    yield* Effect.forkChild(paused, { startImmediately: true })
    const early = yield* Effect.forkChild(Effect.flip(pull), { startImmediately: true })
    const error = yield* Effect.flip(Body.trailers(body))
    expect(error._tag).toMatch(/^Malformed/)
    yield* Fiber.join(early)
    expect((yield* ByteSource.metrics(source)).reads).toBe(2)
  })
)
