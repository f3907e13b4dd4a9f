import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Scheduler, Stream } from "effect"
import { Body, ByteSource, Framing, Message, Policy } from "effect-http1"
import { mutant } from "../support/mutate.ts"
import { seeded } from "../support/random.ts"
import { CHUNKED, collect, decode, sized, streamOf } from "../support/wire.ts"

const POLICIES = [
  Policy.standard,
  Policy.tolerant,
  Policy.make({ base: Policy.tolerant, strategy: Framing.lax }),
  Policy.make({ base: Policy.tolerant, limits: { head: 64, fields: 2, chunkLine: 6, trailers: 12, body: 3 } })
]

it("messages, partial data and errors are the same for any split", async () => {
  const random = seeded(1)
  for (let i = 0; i < 3000; i++) {
    const { kind, wire } = mutant(random)
    const options = { kind, policy: random.pick(POLICIES) }
    const whole = await decode(wire, options)
    for (const size of [1, () => random.int(12), () => 1 + random.int(90)]) {
      expect(await decode(wire, { ...options, size }), JSON.stringify(wire)).toEqual(whole)
    }
  }
})

it("any bytes give messages or a typed error with a printable message and an offset", async () => {
  const random = seeded(2)
  const tags = new Set<string>()
  for (let i = 0; i < 6000; i++) {
    const { kind, wire } = mutant(random)
    const input = random.oneIn(3)
      ? Buffer.concat([Buffer.from(wire.slice(0, random.int(99)), "latin1"), random.bytes(99)])
      : wire
    // A defect would reject this promise.
    const { error } = await decode(input, { kind, policy: random.pick(POLICIES) })
    if (error === undefined) continue
    expect(error).toMatchObject({ message: expect.stringMatching(/^[ -~]+$/), offset: expect.any(Number) })
    tags.add(error._tag)
  }
  expect(tags.size).toBe(12)
})

it("any sequence of operations leaves the source at the next message or aborted, and tells the watcher once", async () => {
  const random = seeded(3)
  const seen = new Set<string>()
  const ticks = () =>
    Effect.forEach(
      random.times(random.int(6), () => 0),
      () => Effect.yieldNow
    )
  const simple = (body: Body.Body, data: string): Effect.Effect<unknown, unknown> =>
    random.pick<Effect.Effect<unknown, unknown>>([
      Effect.map(Body.text(body), (rest) => expect(data.endsWith(rest)).toBe(true)),
      Effect.map(collect(Stream.take(Body.stream(body), random.int(3))), (part) => expect(data).toContain(part)),
      Stream.runForEach(Body.chunks(body), () => (random.oneIn(3) ? Effect.fail("stop") : Effect.void)),
      Body.skip(body, random.int(9)),
      Body.available(body),
      Body.trailers(body),
      random.oneIn(3) ? Body.abort(body) : Body.drain(body)
    ])

  for (let i = 0; i < 1500; i++) {
    const bodies = random.times(3, () => random.text("abcdefghijklmnop", random.int(30)))
    const inChunks = (data: string) =>
      `${CHUNKED}${data.replace(/.{1,7}/g, (part) => `${part.length}\r\n${part}\r\n`)}0\r\nA: b\r\n\r\n`
    const wire = bodies
      .map((data, index) => `PUT /${index} HTTP/1.1\r\n${random.pick([sized, inChunks])(data)}`)
      .join("")
    const transport = Stream.tap(
      streamOf(wire, () => 1 + random.int(25)),
      () => (random.oneIn(2) ? Effect.yieldNow : Effect.void)
    )

    await Effect.gen(function* () {
      const source = yield* ByteSource.fromStream(transport)
      for (const [index, data] of bodies.entries()) {
        const heard: Array<string> = []
        const watcher = (event: string) => Effect.sync(() => heard.push(event) < 0)
        const drain = { maxBytes: random.pick([20, Infinity]), timeout: Infinity }
        const strays: Array<Fiber.Fiber<unknown, unknown>> = []
        let body: Body.Body | undefined
        const user = yield* Effect.gen(function* () {
          const request = Option.getOrThrow(yield* Message.readRequest(source, { watcher, drain }))
          expect(request.head.target).toBe(`/${index}`)
          body = request.body
          for (let steps = random.int(4); steps > 0; steps--) {
            const fiber = yield* Effect.forkDetach(simple(body, data))
            strays.push(fiber)
            const isLeftRunning = steps === 1 && random.oneIn(3)
            yield* isLeftRunning
              ? ticks()
              : random.oneIn(3)
                ? Effect.andThen(ticks(), Fiber.interrupt(fiber))
                : Fiber.await(fiber)
          }
        }).pipe(Effect.scoped, Effect.forkChild)
        while (body === undefined && user.pollUnsafe() === undefined) yield* Effect.yieldNow
        if (random.oneIn(4)) yield* Effect.andThen(ticks(), Fiber.interrupt(user))
        for (const exit of yield* Fiber.awaitAll([user, ...((yield* Fiber.await(user)) && strays)])) {
          expect(exit._tag === "Failure" ? exit.cause.reasons.filter(({ _tag }) => _tag === "Die") : []).toEqual([])
        }

        const outcome = yield* Body.outcome(body!)
        seen.add(outcome._tag === "Aborted" ? outcome.reason : outcome._tag)
        expect(heard).toEqual([{ Completed: "end", Drained: "close", Aborted: "abort" }[outcome._tag]])
        if (outcome._tag === "Aborted")
          return expect((yield* Effect.flip(Message.readRequest(source)))._tag).toBe("SourceAborted")
      }
      expect(yield* Message.readRequest(source)).toEqual(Option.none())
    }).pipe(
      Effect.scoped,
      // Frequent yields let interruptions fall between any two steps.
      Effect.provideService(Scheduler.MaxOpsBeforeYield, random.pick([4, 7, 2048])),
      Effect.runPromise
    )
  }
  expect([...seen].toSorted()).toEqual(["Completed", "DrainLimit", "Drained", "Interrupted", "Requested"])
})
