import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Queue, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Body, ByteSource, Message, Policy } from "effect-http1"
import { seeded } from "../support/random.ts"
import { bytes, CHUNKED, collect, endless, OK, POST, sized, sourceOf, streamOf } from "../support/wire.ts"

const ask = (method: string, fields = "") => `${method} / HTTP/1.1\r\n${fields}\r\n`
const GET = ask("GET")
const HI = OK + sized("hi")
const CONTINUE = "HTTP/1.1 100 Continue\r\n\r\n"
const chunked = (data: string) => `${CHUNKED}${data.length.toString(16)}\r\n${data}\r\n0\r\n\r\n`

const pair = (sent: string, received: string, size?: number, options?: Message.Options) =>
  Stream.unwrap(
    Effect.zipWith(sourceOf(sent, size), sourceOf(received, size), (a, b) => Message.exchanges(a, b, options))
  )

const textOf = ({ response }: Message.Exchange) => Body.text(Option.getOrThrow(response).body)

/** One line for each exchange, and one for a failure. */
const linesOf = (exchanges: Stream.Stream<Message.Exchange, any>) =>
  exchanges.pipe(
    Stream.mapEffect(({ interim, request, response, tunnel }) =>
      Effect.gen(function* () {
        const words: Array<unknown> = [request.head.method, yield* Body.text(request.body)]
        words.push(...interim.map(({ head }) => head.status))
        if (Option.isNone(response)) words.push("unanswered")
        else words.push(response.value.head.status, yield* Body.text(response.value.body))
        if (Option.isSome(tunnel)) {
          words.push(`>${yield* collect(tunnel.value.fromClient)}`, `<${yield* collect(tunnel.value.fromServer)}`)
        }
        return words.filter((word) => word !== "").join(" ")
      })
    ),
    Stream.catch((error) => Stream.succeed(error._tag)),
    Stream.runCollect
  )

describe.each([1, 7, 65_536])("in reads of %i", (size) => {
  it.effect.each<[string, string, string, Array<string>]>([
    ["nothing", "", "\r\n", []],
    ["HEAD in a pipeline", ask("HEAD") + GET, `${OK}Content-Length: 9\r\n\r\n${HI}`, ["HEAD 200", "GET 200 hi"]],
    [
      "interim responses",
      POST + chunked("up") + GET,
      `${CONTINUE}HTTP/1.1 103 Hints\r\n\r\n${HI}${HI}`,
      ["POST up 100 103 200 hi", "GET 200 hi"]
    ],
    [
      "a refused CONNECT, and an accepted one",
      `${ask("CONNECT")}${ask("CONNECT")}${GET}`,
      `HTTP/1.1 407 Who\r\n${sized("no")}${OK}Content-Length: 1\r\n\r\n${HI}`,
      ["CONNECT 407 no", `CONNECT 200 >${GET} <${HI}`]
    ],
    [
      "a refused upgrade, and an accepted one",
      `${ask("GET", "Upgrade: a\r\n")}${POST}Upgrade: a\r\n${sized("up")}ping`,
      `${HI}${CONTINUE}HTTP/1.1 101 Go\r\n\r\npong`,
      ["GET 200 hi", "POST up 100 101 >ping <pong"]
    ],
    [
      "messages that are not reusable",
      `GET / HTTP/1.0\r\n\r\n${GET}${GET}`,
      `HTTP/1.0 204 x\r\n\r\n${OK}Connection: close\r\n${sized("hi")}${OK}\r\nrest`,
      ["GET 204", "GET 200 hi", "GET 200 rest"]
    ],
    [
      "requests with no answer",
      GET + POST + sized("up") + GET,
      HI + CONTINUE,
      ["GET 200 hi", "POST up 100 unanswered", "GET unanswered"]
    ],
    ["a response with no request", GET, HI + HI, ["GET 200 hi", "UnsolicitedResponse"]],
    ["stray bytes after the responses", GET, `${HI}junk\r\n`, ["GET 200 hi", "MalformedHead"]],
    ["a cut response head", GET, OK, ["UnexpectedEnd"]],
    ["bytes after an unanswered CONNECT", `${ask("CONNECT")}\x16\x03\n`, "", ["CONNECT unanswered", "MalformedHead"]]
  ])("%s", ([, sent, received, expected]) =>
    Effect.map(linesOf(pair(sent, received, size)), (lines) => expect(lines).toEqual(expected))
  )
})

it.effect("says which response had no request", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(Stream.runDrain(pair(GET, `${HI}HTTP/1.1 408 Late\r\n\r\nbye`)))
    expect(error).toMatchObject({ _tag: "UnsolicitedResponse", status: 408, offset: HI.length })
  })
)

it.effect("leaves a tunnel's bytes in the sources", () =>
  Effect.gen(function* () {
    const sent = yield* sourceOf(`${ask("CONNECT")}ping`)
    const received = yield* sourceOf(`${OK}\r\npong`)
    expect(yield* Stream.runCount(Message.exchanges(sent, received))).toBe(1)
    expect([yield* collect(ByteSource.stream(sent)), yield* collect(ByteSource.stream(received))]).toEqual([
      "ping",
      "pong"
    ])
  })
)

it.effect("pairs the messages of one source that holds both directions in turn", () =>
  Effect.gen(function* () {
    const source = yield* sourceOf(POST + sized("up") + HI + GET + HI, 3)
    expect(yield* linesOf(Message.exchanges(source, source))).toEqual(["POST up 200 hi", "GET 200 hi"])
  })
)

it.effect("applies the policy to both directions, and bounds interim responses", () =>
  Effect.gen(function* () {
    const loose = pair("GET / HTTP/1.1\n\n", "HTTP/1.1 204 x\n\n", 5, { policy: Policy.tolerant })
    expect(yield* linesOf(loose)).toEqual(["GET 204"])
    const flood = Message.exchanges(yield* sourceOf(GET), yield* ByteSource.fromStream(endless(CONTINUE)))
    expect(yield* linesOf(flood)).toEqual(["LimitExceeded"])
  })
)

describe("bodies past the drain budget", () => {
  const [UP, DOWN] = ["u", "d"].map((letter) => letter.repeat(600_000))
  const sent = POST + sized(UP) + POST + chunked(UP) + POST + sized(UP)
  const received = `${OK}${chunked(DOWN)}${OK}${sized(DOWN)}${OK}\r\n${DOWN}`
  const slowly = (body: Body.Body) =>
    collect(Stream.tap(Body.stream(body), () => Effect.repeat(Effect.yieldNow, { times: 5 })))

  const ways = {
    mapEffect: (stream, read) => Stream.mapEffect(stream, read),
    timeout: (stream, read) => Stream.mapEffect(Stream.timeout(stream, "1 minute"), read),
    buffer: (stream, read) => Stream.mapEffect(Stream.buffer(stream, { capacity: 2 }), read),
    concurrency: (stream, read) => Stream.mapEffect(stream, read, { concurrency: 3 }),
    "take and concurrency": (stream, read) => Stream.mapEffect(Stream.take(stream, 3), read, { concurrency: 3 })
  }
  describe.each(Object.entries(ways))("under %s", (_, way) => {
    it.effect.each(["request", "response"])("are both read, the %s first", (first) =>
      Effect.gen(function* () {
        const read = ({ request, response }: Message.Exchange) => {
          const checks = [
            Effect.map(slowly(request.body), (data) => data === UP),
            Effect.map(slowly(Option.getOrThrow(response).body), (data) => data === DOWN)
          ]
          return Effect.all(first === "request" ? checks : checks.toReversed())
        }
        const results = yield* Stream.runCollect(way(pair(sent, received, 16_384), read))
        expect(results.flat()).toEqual(Array(6).fill(true))
      })
    )
  })

  it.live.each(Object.keys(ways))("wait for a reader that is slow over its last piece, under %s", (name) =>
    Effect.gen(function* () {
      const read = ({ request, response }: Message.Exchange) =>
        Effect.forEach([Option.getOrThrow(response), request], ({ body }) =>
          Body.stream(body).pipe(
            Stream.tap(() => Effect.sleep(10)),
            collect,
            Effect.map((data) => data.length)
          )
        )
      const sizes = yield* Stream.runCollect(ways[name](pair(sent, received, 400_000), read))
      expect(sizes.flat()).toEqual(Array(6).fill(600_000))
    })
  )

  it.effect.each([
    (data: Stream.Stream<Uint8Array, unknown>) => Effect.flatten(Stream.toPull(data)),
    (data: Stream.Stream<Uint8Array, unknown>) => Effect.flatMap(ByteSource.fromStream(data), ByteSource.readLine)
  ])("do not wait for ever for a reader whose scope stays open (%#)", (read) =>
    Effect.gen(function* () {
      const ahead = Stream.buffer(pair(sent, HI.repeat(3), 16_384), { capacity: 1 })
      const reads = Stream.mapEffect(ahead, ({ response }) => read(Body.stream(Option.getOrThrow(response).body)))
      yield* Effect.forkChild(Effect.forever(TestClock.adjust("1 second")))
      expect(yield* Stream.runCount(reads)).toBe(3)
    })
  )

  it.effect("may be left unread, or half read", () =>
    Effect.gen(function* () {
      expect(yield* Stream.runCount(pair(sent, received, 16_384))).toBe(3)
      const halves = Stream.tap(pair(sent, received, 16_384), ({ request, response }) =>
        Effect.forEach([request, Option.getOrThrow(response)], ({ body }) => Stream.runHead(Body.stream(body)))
      )
      expect(yield* Stream.runCount(halves)).toBe(3)
    })
  )

  it.effect("fail once they have been passed, unless the budget is raised", () =>
    Effect.gen(function* () {
      const [passed] = yield* Stream.runCollect(pair(sent, received))
      expect(yield* Effect.flip(textOf(passed))).toMatchObject({ _tag: "BodyClosed", reason: "Drained" })
      const kept = yield* Stream.runCollect(pair(sent, received, 16_384, { drain: { maxBytes: Infinity } }))
      expect((yield* Effect.forEach(kept, textOf)).map((data) => data === DOWN)).toEqual([true, true, true])
    })
  )

  it.effect.each([
    [POST + chunked(UP).slice(0, -5) + "x\r\n", HI, "MalformedChunk"],
    [GET, (OK + sized(DOWN)).slice(0, -1), "UnexpectedEnd"],
    [GET, HI.slice(0, -1), "UnexpectedEnd"]
  ])("report a fault that nobody read (%#)", ([sent, received, tag]) =>
    Effect.map(Effect.flip(Stream.runDrain(pair(sent, received))), (error) => expect(error._tag).toBe(tag))
  )
})

it.effect("keeps small bodies for after runCollect, and tells the watcher of each once", () =>
  Effect.gen(function* () {
    const random = seeded(3)
    const data = random.times(50, () => random.text("abc", 1 + random.int(40)))
    const frame = (text: string) => (random.oneIn(2) ? sized(text) : chunked(text))
    let events = 0
    const watcher = () => Effect.sync(() => ++events < 0)
    const [sent, received] = [POST, CONTINUE + OK].map((head) => data.map((text) => head + frame(text)).join(""))
    const all = yield* Stream.runCollect(pair(sent, received, 3, { watcher }))
    expect(yield* Effect.forEach(all, ({ request }) => Body.text(request.body))).toEqual(data)
    expect([yield* Effect.forEach(all, textOf), events]).toEqual([data, 150])
  })
)

it.effect("loses nothing to an interrupted pull", () =>
  Effect.gen(function* () {
    const reads = yield* Queue.make<Uint8Array>()
    const received = yield* ByteSource.fromStream(Stream.fromQueue(reads))
    const pull = yield* Stream.toPull(Message.exchanges(yield* sourceOf(ask("HEAD") + GET), received))
    yield* Queue.offer(reads, bytes(`${CONTINUE}HTTP/1.1 2`))
    const waiting = yield* Effect.forkChild(pull)
    yield* Effect.repeat(Effect.yieldNow, { times: 10 })
    yield* Fiber.interrupt(waiting)
    yield* Queue.offer(reads, bytes("00 OK\r\nContent-Length: 5\r\n\r\n"))
    expect(yield* linesOf(Stream.fromIterable(yield* pull))).toEqual(["HEAD 100 200"])
  })
)

it.effect("stops at once although a body has stalled, and goes on from there in a later run", () =>
  Effect.gen(function* () {
    const stalled = yield* ByteSource.fromStream(Stream.concat(streamOf(HI.slice(0, -1)), Stream.never))
    expect(Option.isSome(yield* Stream.runHead(Message.exchanges(yield* sourceOf(GET), stalled)))).toBe(true)

    const exchanges = Message.exchanges(yield* sourceOf(POST + sized("up") + GET, 1), yield* sourceOf(HI + HI, 1))
    const first = yield* Stream.runCollect(Stream.take(exchanges, 1))
    expect(yield* linesOf(Stream.concat(exchanges, Stream.fromIterable(first)))).toEqual([
      "GET 200 hi",
      "POST up 200 hi"
    ])
  })
)

it.effect("a retry does not take an unsolicited response for a clean end", () =>
  Effect.gen(function* () {
    const [sent, received] = yield* Effect.forEach(["", "HTTP/1.1 204 No Content\r\n\r\n"], (wire) =>
      ByteSource.fromBytes(bytes(wire))
    )
    const retried = Effect.retry(Stream.runDrain(Message.exchanges(sent, received)), { times: 1 })
    expect(yield* Effect.flip(retried)).toMatchObject({ _tag: "SourceAborted", cause: { _tag: "UnsolicitedResponse" } })
  })
)
