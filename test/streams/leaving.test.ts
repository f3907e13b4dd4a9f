// Each way of leaving a body, under each framing.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Body, ByteSource, type Framing, Message, Policy } from "effect-http1"
import { TestClock } from "effect/testing"
import { bytes, collect, endless, OK, sized } from "../support/wire.ts"

const NEXT = OK + sized("next")

const FRAMINGS: Record<string, { framing: Framing.Framing; first: string; rest: Array<string>; forever: string }> = {
  Length: { framing: { _tag: "Length", length: 6 }, first: "ab", rest: ["cd", `ef${NEXT}`], forever: "x" },
  Chunked: {
    framing: { _tag: "Chunked", codings: [] },
    first: "2\r\nab\r\n",
    rest: ["2\r\ncd\r\n", `2\r\nef\r\n0\r\nA: b\r\n\r\n${NEXT}`],
    forever: "1\r\nx\r\n"
  },
  UntilClose: { framing: { _tag: "UntilClose", codings: [] }, first: "ab", rest: ["cd", "ef"], forever: "x" }
}

const reads = (...parts: Array<string>) => Stream.fromIterable(parts.map(bytes), { chunkSize: 1 })
const takeOne = (body: Body.Body<string>) => Stream.runDrain(Stream.take(Body.stream(body), 1))
const started = <A, E>(effect: Effect.Effect<A, E>) => Effect.tap(Effect.forkDetach(effect), TestClock.adjust(0))

describe.each(Object.entries(FRAMINGS))("%s", (name, { first, forever, framing, rest }) => {
  const whole = reads(first, ...rest)
  const stalled = Stream.concat(reads(first), Stream.never)
  const drained = name === "UntilClose" ? "UntilClose" : "Drained"
  const orUntilClose = (reason: string) => (name === "UntilClose" ? "UntilClose" : reason)

  /** Checks the outcome (a tag or an abort reason), the next read and the watcher, and gives the result of `use`. */
  const leave = Effect.fnUntraced(function* (
    transport: Stream.Stream<Uint8Array, string>,
    expected: string,
    use: (body: Body.Body<string>) => Effect.Effect<unknown, unknown>,
    options: Body.Options & { framing?: Framing.Framing; isSkipped?: boolean } = {}
  ) {
    const source = yield* ByteSource.fromStream(transport)
    const heard: Array<string> = []
    const watcher = (event: string) => Effect.sync(() => heard.push(event) < 0)
    let body!: Body.Body<string>
    const fiber = yield* Body.make(source, options.framing ?? framing, { ...options, watcher }).pipe(
      Effect.flatMap((made) => use((body = made))),
      Effect.scoped,
      Effect.forkChild
    )
    while (expected === "DrainTimeout" && fiber.pollUnsafe() === undefined) yield* TestClock.adjust(250)
    const exit = yield* Fiber.await(fiber)

    const outcome = yield* Body.outcome(body)
    expect(outcome._tag === "Aborted" ? outcome.reason : outcome._tag).toBe(expected)
    yield* Body.abort(body)
    yield* Body.drain(body)
    expect(heard).toEqual([{ Completed: "end", Drained: "close", Aborted: "abort" }[outcome._tag]])
    expect(yield* Body.outcome(body)).toBe(outcome)
    expect(yield* ByteSource.isAborted(source)).toBe(outcome._tag === "Aborted")

    const again = yield* Effect.catch(collect(Body.stream(body)), (error: any) => Effect.succeed(error._tag))
    expect(again).toBe(options.isSkipped ? "" : "BodyClosed")
    if (outcome._tag === "Aborted") {
      expect(yield* Effect.flip(Message.readResponse(source))).toMatchObject({
        _tag: "SourceAborted",
        reason: expected
      })
      expect(yield* Effect.flip(ByteSource.readByte(source))).toMatchObject({ _tag: "SourceAborted" })
    } else {
      const next = yield* Message.readResponse(source)
      expect(Option.isSome(next) ? yield* Body.text(next.value.body) : "end").toBe(
        name === "UntilClose" ? "end" : "next"
      )
      expect(yield* Body.trailers(body)).toEqual(name === "Chunked" ? [["A", "b"]] : [])
    }
    return exit._tag === "Success"
      ? exit.value
      : exit.cause.reasons.map((reason: any) => reason.error ?? reason._tag)[0]
  })

  it.effect("read whole", () =>
    Effect.gen(function* () {
      expect(yield* leave(whole, "Completed", (body) => collect(Body.stream(body)))).toBe("abcdef")
      expect(yield* leave(whole, "Completed", (body) => Body.text(body))).toBe("abcdef")
      expect(yield* leave(whole, "Completed", Body.skip(Infinity), { isSkipped: true })).toBe(6)
    })
  )
  it.effect("take(0)", () => leave(whole, drained, (body) => Stream.runDrain(Stream.take(Body.stream(body), 0))))
  it.effect("take(1)", () => leave(whole, drained, takeOne))
  it.effect("take(1) when all of it is buffered", () =>
    leave(Stream.fromIterable([first, ...rest].map(bytes)), drained, takeOne)
  )
  it.effect("never touched", () => leave(whole, drained, () => Effect.void))
  it.effect("explicit drain", () => leave(whole, "Drained", Body.drain, { drain: { maxBytes: 0 } }))
  it.effect("consumer failure", () =>
    Effect.gen(function* () {
      const failing = (body: Body.Body<string>) => Stream.runForEach(Body.stream(body), () => Effect.fail("mine"))
      expect(yield* leave(whole, drained, failing)).toBe("mine")
    })
  )
  it.effect("defect", () =>
    leave(whole, "Defect", (body) => Stream.runForEach(Body.stream(body), () => Effect.die("bug")))
  )
  it.effect("interruption of the scope", () => leave(whole, "Interrupted", () => Effect.interrupt))
  it.effect.each<(body: Body.Body<string>) => Effect.Effect<unknown, unknown>>([
    (body) => Stream.runDrain(Body.stream(body)),
    (body) => Body.bytes(body),
    Body.skip(5),
    Body.drain
  ])("interruption of reader %#", (read) =>
    leave(stalled, "Interrupted", (body) => Effect.flatMap(started(read(body)), Fiber.interrupt))
  )
  it.effect("endless body", () =>
    leave(endless(forever), orUntilClose("DrainLimit"), takeOne, {
      framing: name === "Length" ? { _tag: "Length", length: 2 ** 40 } : framing
    })
  )
  it.effect("stalled peer", () => leave(stalled, orUntilClose("DrainTimeout"), takeOne))
  it.effect("decode error", () =>
    Effect.gen(function* () {
      const policy = Policy.make({ limits: { body: name === "UntilClose" ? 3 : Infinity } })
      const error = yield* leave(reads(first, "?!"), "DecodeError", (body) => collect(Body.stream(body)), { policy })
      expect(error._tag).toBe({ Length: "UnexpectedEnd", Chunked: "MalformedChunk", UntilClose: "LimitExceeded" }[name])
    })
  )
  it.effect("transport error", () =>
    Effect.gen(function* () {
      const broken = Stream.concat(reads(first), Stream.fail("reset"))
      expect(yield* leave(broken, "TransportError", (body) => Body.bytes(body))).toBe("reset")
      expect(yield* leave(broken, orUntilClose("TransportError"), takeOne)).toBeUndefined()
    })
  )
  it.effect("abort", () => leave(whole, "Requested", Body.abort))
  it.effect("abort during a read", () =>
    Effect.gen(function* () {
      const error = yield* leave(stalled, "Requested", (body) =>
        Effect.flatMap(started(Body.bytes(body)), (reader) => Effect.andThen(Body.abort(body), Fiber.join(reader)))
      )
      expect(error).toMatchObject({ _tag: "BodyClosed", reason: "Requested" })
    })
  )
  it.effect("close during a read", () =>
    Effect.gen(function* () {
      const read = (body: Body.Body<string>) => Effect.forkDetach(Body.bytes(body), { startImmediately: true })
      const late = Stream.concat(reads(first), Stream.unwrap(Effect.as(Effect.yieldNow, reads(...rest))))
      for (const [transport, outcome] of [
        [late, drained],
        [stalled, orUntilClose("DrainTimeout")]
      ] as const) {
        const reader = yield* leave(transport, outcome, read)
        expect(yield* Effect.flip(Fiber.join(reader))).toMatchObject({ _tag: "BodyClosed" })
      }
    })
  )
})

it.effect.each(["abort", "drain"] as const)("Body.%s does not give the value of the transport's finalizer", (end) =>
  Effect.gen(function* () {
    const transport = Stream.fromPull(Effect.succeed(Effect.succeed([bytes("ab")] as const)))
    const source = yield* ByteSource.fromStream(Stream.ensuring(transport, Effect.succeed("private")))
    yield* ByteSource.peek(source, 1)
    const body = yield* Body.make(source, { _tag: "Length", length: 2 }, { watcher: () => Effect.succeed(true) })
    expect(yield* Body[end](body)).toBeUndefined()
  })
)
