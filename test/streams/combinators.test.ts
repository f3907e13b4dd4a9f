// Streams of messages under combinators that pull ahead.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"
import { TestClock } from "effect/testing"
import { CHUNKED, collect, OK, POST, sized, sourceOf, streamOf, text } from "../support/wire.ts"

type Messages = Stream.Stream<Message.Message, unknown>
type Read = (message: Message.Message) => Effect.Effect<string, unknown>

const inChunks = (data: string) =>
  `${CHUNKED}${data.replace(/.{1,9}/g, (part) => `${part.length}\r\n${part}\r\n`)}0\r\n\r\n`
const wireOf = (bodies: Array<string>) => bodies.map((data, i) => POST + (i % 2 ? inChunks : sized)(data)).join("")

const SMALL = ["one", "the second body", "", "four", "the fifth"]
const LARGE = ["a", "b", "c"].map((letter) => letter.repeat(300_000))

/** Each read takes a turn of the scheduler, as from a socket. */
const requestsOf = (wire: string, size: number, options?: Message.Options) =>
  Effect.map(ByteSource.fromStream(Stream.tap(streamOf(wire, size), () => Effect.yieldNow)), (source) =>
    Message.requests(source, options)
  )

const mapped = (messages: Messages, read: Read, options?: { concurrency: number; unordered?: boolean }) =>
  Stream.runCollect(Stream.mapEffect(messages, read, options))

const PULLING_AHEAD: Record<string, (messages: Messages, read: Read) => Effect.Effect<Array<string>, unknown>> = {
  timeout: (messages, read) => mapped(Stream.timeout(messages, "1 hour"), read),
  "take, then timeout": (messages, read) => mapped(Stream.timeout(Stream.take(messages, 3), "1 hour"), read),
  "concurrent mapEffect": (messages, read) => mapped(messages, read, { concurrency: 4 }),
  "unordered mapEffect": (messages, read) => mapped(messages, read, { concurrency: 4, unordered: true }),
  buffer: (messages, read) => mapped(Stream.buffer(messages, { capacity: 4 }), read)
}

const COLLECTING: typeof PULLING_AHEAD = {
  runCollect: (messages, read) => Effect.flatMap(Stream.runCollect(messages), Effect.forEach(read)),
  "take, then runCollect": (messages, read) =>
    Effect.flatMap(Stream.runCollect(Stream.take(messages, 3)), Effect.forEach(read)),
  toReadableStream: (messages, read) =>
    Effect.promise(async () => {
      const all: Array<string> = []
      for await (const message of Stream.toReadableStream(messages)) all.push(await Effect.runPromise(read(message)))
      return all
    })
}

const READS: Array<Read> = [
  ({ body }) => Body.text(body),
  ({ body }) => collect(Stream.tap(Body.stream(body), () => Effect.yieldNow)),
  (message) => Body.text(Message.content(message)),
  ({ body }) =>
    Effect.promise(async () => (await Array.fromAsync(Stream.toAsyncIterable(Body.stream(body)), text)).join(""))
]

const check = Effect.fnUntraced(function* (name: string, bodies: Array<string>, size: number, reads: Array<Read>) {
  const expected = name.startsWith("take") ? bodies.slice(0, 3) : bodies
  for (const read of reads) {
    const all = yield* { ...PULLING_AHEAD, ...COLLECTING }[name](yield* requestsOf(wireOf(bodies), size), read)
    if (name.startsWith("unordered")) expect(all.toSorted()).toEqual(expected.toSorted())
    else expect(all).toEqual(expected)
  }
})

describe.each([1, 65_536])("in reads of %i", (size) => {
  it.effect.each(Object.keys({ ...PULLING_AHEAD, ...COLLECTING }))("%s gives small bodies", (name) =>
    check(name, SMALL, size, READS)
  )

  it.effect.each(Object.keys(PULLING_AHEAD))("%s gives a reader the fault in its body", (name) =>
    Effect.gen(function* () {
      const messages = yield* requestsOf(`${POST}${CHUNKED}1\r\na\r\n?`, size)
      expect(yield* Effect.flip(PULLING_AHEAD[name](messages, READS[0]))).toMatchObject({ _tag: "MalformedChunk" })
    })
  )

  it.effect("a body that was kept has its outcome, its chunks, and one reader", () =>
    Effect.gen(function* () {
      const heard: Array<string> = []
      const watcher = (event: string) => Effect.sync(() => heard.push(event) < 0)
      const wire = `${POST}${CHUNKED}1;a=b\r\nx\r\n0\r\nA: b\r\n\r\n`
      const [{ body }] = yield* Stream.runCollect(yield* requestsOf(wire, size, { watcher }))
      expect([(yield* Body.outcome(body))._tag, yield* Body.trailers(body)]).toEqual(["Drained", [["A", "b"]]])
      expect(yield* Body.available(body)).toBe(1)
      expect(yield* Stream.runCollect(Body.chunks(body))).toMatchObject([
        { size: 1, extensions: [["a", "b"]] },
        { length: 1 },
        { size: 0 }
      ])
      expect(yield* Effect.flip(Body.text(body))).toMatchObject({ _tag: "BodyClosed", reason: "Consumed" })
      expect(heard).toEqual(["close"])
    })
  )

  it.effect("a body that runs until close is kept too", () =>
    Effect.gen(function* () {
      const [{ body }] = yield* Stream.runCollect(Message.responses(yield* sourceOf(`${OK}\r\nall`, size)))
      expect(yield* Body.text(body)).toBe("all")
    })
  )

  it.effect("a pull from the reader's own fiber drains the body", () =>
    Effect.forEach([Body.stream, undefined], (stream) =>
      Effect.gen(function* () {
        const next = yield* Stream.toPull(
          yield* requestsOf(POST + inChunks("x".repeat(30)) + POST + sized("two"), size)
        )
        const [message] = yield* next
        const pull = yield* Stream.toPull(stream ? stream(message.body) : Message.content(message))
        yield* Effect.timeout(pull, "1 hour")
        expect(yield* Body.text((yield* next)[0].body)).toBe("two")
        expect(yield* Effect.flip(pull)).toMatchObject({ _tag: "BodyClosed", reason: "Drained" })
      })
    )
  )
})

it.effect.each(Object.keys(PULLING_AHEAD))("%s gives bodies over the drain budget", (name) =>
  check(name, LARGE, 65_536, READS)
)

it.effect("collecting fails on a body over the drain budget", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(Stream.runCollect(yield* requestsOf(wireOf(LARGE), 65_536)))
    expect(error).toMatchObject({ _tag: "SourceAborted", reason: "DrainLimit" })
  })
)

it.effect.each<(body: Body.Body) => Effect.Effect<unknown, unknown>>([
  (body) => Body.text(body),
  (body) => Stream.runForEach(Body.stream(body), () => Effect.sleep("1 minute")),
  Body.skip(3),
  Body.drain,
  Body.trailers
])("an early pull waits for slow reader %#", (read) =>
  Effect.gen(function* () {
    const slow = Stream.tap(streamOf(POST + inChunks("abc") + POST + sized(""), 1), (piece) =>
      Effect.sleep("abc".includes(text(piece)) ? "1 second" : 0)
    )
    const all = yield* Message.requests(yield* ByteSource.fromStream(slow)).pipe(
      Stream.mapEffect(({ body }) => read(body), { concurrency: 2 }),
      Stream.runCollect,
      Effect.forkChild
    )
    while (all.pollUnsafe() === undefined) yield* TestClock.adjust("1 second")
    expect(yield* Fiber.join(all)).toHaveLength(2)
  })
)

it.effect("a body that nobody has begun gets the drain budget's time", () =>
  Effect.gen(function* () {
    const source = yield* ByteSource.fromStream(Stream.concat(streamOf(POST + CHUNKED), Stream.never))
    const all = yield* Effect.forkChild(Effect.flip(Stream.runCollect(Message.requests(source))))
    yield* TestClock.adjust(250)
    expect(yield* Fiber.join(all)).toMatchObject({ _tag: "SourceAborted", reason: "DrainTimeout" })
  })
)

it.effect("a Stream that has stopped leaves its last body to the reader, and then the source to the next", () =>
  Effect.gen(function* () {
    const messages = yield* requestsOf(wireOf(LARGE), 65_536)
    const reading = Stream.mapEffect(messages, ({ body }) =>
      Effect.forkDetach(Body.text(body), { startImmediately: true })
    )
    const readers = [yield* Stream.runHead(reading), yield* Stream.runHead(reading)].map(Option.getOrThrow)
    expect(yield* Effect.forEach(readers, Fiber.join)).toEqual(LARGE.slice(0, 2))
  })
)
