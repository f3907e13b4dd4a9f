// Random schedules of readers, retries, timeouts and interruptions, over random splits.
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Pull, Scheduler, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"
import { type Random, seeded } from "../support/random.ts"
import { CHUNKED, collect, sized, streamOf, text } from "../support/wire.ts"

const ROUNDS = Number(process.env.MODEL_ROUNDS ?? 600)

const EVENTS = { Completed: "end", Drained: "close", Aborted: "abort" }

type Task<A = unknown> = Effect.Effect<A, unknown>

/** Time is counted in turns of the scheduler, so a seed always gives the same schedule. */
const pause = (random: Random, most: number) =>
  Effect.suspend(() => Effect.replicateEffect(Effect.yieldNow, random.int(most), { discard: true }))

const impatient = <A>(random: Random, task: Task<A>): Task<A> =>
  Effect.raceFirst(task, Effect.andThen(pause(random, 12), Effect.fail("timeout")))

const scenario = (random: Random) => {
  const sent = random.times(3, () => ({
    data: random.text("abcdefghijklmnop", random.oneIn(6) ? 0 : random.int(40)),
    isChunked: random.oneIn(2)
  }))
  const inChunks = (data: string) =>
    `${CHUNKED}${data.replace(/.{1,7}/g, (part) => `${part.length}\r\n${part}\r\n`)}0\r\nA: b\r\n\r\n`
  const wire = sent
    .map(({ data, isChunked }, i) => `PUT /${i} HTTP/1.1\r\n${(isChunked ? inChunks : sized)(data)}`)
    .join("")
  const cut = random.oneIn(5) ? random.int(wire.length) : undefined
  const most = random.pick([1, 25, 500])
  const reads = streamOf(wire.slice(0, cut), () => 1 + random.int(most))
  const transport = Stream.concat(reads, cut !== undefined && random.oneIn(2) ? Stream.fail("reset") : Stream.empty)
  const heard: Array<string> = []
  const watcher = (event: string) => Effect.suspend(() => Effect.as(pause(random, 4), heard.push(event) < 0))
  return {
    sent,
    isCut: cut !== undefined,
    heard,
    source: ByteSource.fromStream(Stream.tap(transport, () => pause(random, 3))),
    options: { watcher, drain: { maxBytes: random.pick([20, Infinity]), timeout: Infinity } }
  }
}

/** Pulls to the end, trying again after each pull that times out. */
const stubborn = (random: Random, stream: Stream.Stream<Uint8Array, unknown>): Task<string> =>
  Effect.gen(function* () {
    const pull = Effect.retry(impatient(random, yield* Stream.toPull(stream)), {
      while: (error) => error === "timeout"
    })
    let all = ""
    yield* Pull.catchDone(
      Effect.forever(Effect.map(pull, (pieces) => (all += pieces.map(text).join("")))),
      () => Effect.void
    )
    return all
  }).pipe(Effect.scoped)

/**
 * Several fibers at one body. Each success is checked against what was sent. Where a fiber may be preempted, Effect can
 * drop any result on its way out, so the reads that go on from an earlier result are left out.
 */
const crowd = (random: Random, message: Message.Message<any, unknown>, sent: any, isPreempted: boolean, tally: any) => {
  const { body } = message
  let skipped = 0
  let takers = 0
  const whole = (read: Task<string>) =>
    Effect.map(read, (data) => {
      expect(data).toBe(sent.data.slice(skipped))
      if (data !== "") expect(++takers).toBe(1)
      tally.whole++
    })
  const slowly = Stream.tap(() => pause(random, 3))
  const tasks: Array<Task> = [
    whole(Body.text(body)),
    whole(Body.text(Message.content(message))),
    whole(collect(slowly(Body.stream(body)) as any)),
    whole(collect(Stream.filter(Body.chunks(body), (part) => part instanceof Uint8Array))),
    Effect.map(collect(Stream.take(Body.stream(body), 1)), (start) =>
      expect(sent.data.slice(skipped).startsWith(start)).toBe(true)
    ),
    Effect.map(Body.trailers(body), (fields) => expect(fields).toEqual(sent.isChunked ? [["A", "b"]] : [])),
    Effect.map(Body.available(body), (count) => expect(count).toBeLessThanOrEqual(sent.data.length)),
    random.oneIn(3) ? Body.abort(body) : Body.drain(body)
  ]
  if (!isPreempted) {
    const skip = Effect.map(Body.skip(body, 4), (count) => {
      expect(count).toBe(Math.min(4, sent.data.length - skipped))
      skipped += count
    })
    tasks.push(skip, whole(stubborn(random, Body.stream(body))))
  }
  const actor = () => {
    const task = random.pick(tasks)
    const tries = Effect.retry(random.oneIn(2) ? impatient(random, task) : task, { times: random.int(3) })
    return Effect.andThen(random.oneIn(2) ? pause(random, 8) : Effect.void, tries).pipe(
      Effect.catch((error: any) =>
        Effect.sync(() => tally.errors.add(error._tag === "BodyClosed" ? error.reason : (error._tag ?? error)))
      )
    )
  }
  return Effect.all(random.times(random.int(4), actor), { concurrency: random.pick([1, 3]), discard: true })
}

const run = (name: string, seed: number, play: (...given: Array<any>) => Effect.Effect<void, unknown, any>) =>
  it(name, async () => {
    const tally = { whole: 0, errors: new Set<string>() }
    for (let round = 0; round < ROUNDS; round++) {
      const random = seeded(seed + round)
      const budget = random.pick([5, 11, Infinity, Infinity])
      const given = scenario(random)
      const bodies: Array<Body.Body<unknown>> = []
      const visit = (message: Message.Message<any, unknown>) => {
        expect(message.head.target).toBe(`/${bodies.length}`)
        return crowd(random, message, given.sent[bodies.push(message.body) - 1], budget !== Infinity, tally)
      }
      const exit = await Effect.gen(function* () {
        const source = yield* given.source
        const fiber = yield* Effect.forkChild(play(random, source, given.options, visit))
        const isInterrupted = random.oneIn(5)
        if (isInterrupted) yield* Effect.andThen(pause(random, 40), Fiber.interrupt(fiber))
        const played = yield* Fiber.await(fiber)
        expect(Exit.hasDies(played) ? played : undefined).toBeUndefined()
        if (Exit.isSuccess(played) && !given.isCut) expect(bodies).toHaveLength(3)

        const outcomes = yield* Effect.forEach(bodies, Body.outcome)
        // A Stream that stops can drop the messages in its queues, and then only the watcher knows of them.
        const unmatched = [...given.heard]
        for (const { _tag } of outcomes)
          expect(unmatched.splice(unmatched.indexOf(EVENTS[_tag]), 1)).toEqual([EVENTS[_tag]])
        expect(unmatched.length).toBeLessThanOrEqual(Exit.isSuccess(played) ? 0 : 3 - bodies.length)
        if (outcomes.at(-1)?._tag === "Aborted") expect(yield* ByteSource.isAborted(source)).toBe(true)
        const next = yield* Effect.option(Message.readRequest(source, { drain: { timeout: Infinity } }))
        for (const { head } of Option.toArray(Option.flatten(next))) expect(head.method).toBe("PUT")
      }).pipe(Effect.scoped, Effect.provideService(Scheduler.MaxOpsBeforeYield, budget), Effect.runPromiseExit as any)
      expect(String(exit), `round ${round}`).toBe("Success(undefined)")
    }
    expect(tally.whole).toBeGreaterThan(ROUNDS / 4)
    expect([...tally.errors]).toEqual(
      expect.arrayContaining(["Consumed", "Drained", "Interrupted", "Requested", "UnexpectedEnd", "reset", "timeout"])
    )
  })

run("one message at a time: each success is the whole data, and each body ends once", 0, (_, source, options, visit) =>
  Effect.replicateEffect(
    Effect.scoped(
      Effect.flatMap(Message.readRequest(source, options), Option.match({ onNone: () => Effect.void, onSome: visit }))
    ),
    3,
    { discard: true }
  )
)

run("a Stream that is pulled ahead: likewise", 1_000_000, (random, source, options, visit) => {
  const messages = Message.requests(source, options)
  const ahead = random.pick([messages, Stream.timeout(messages, "1 hour"), Stream.buffer(messages, { capacity: 2 })])
  return Stream.runDrain(Stream.mapEffect(ahead, visit, { concurrency: random.pick([1, 3]) }))
})
