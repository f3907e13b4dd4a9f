// Every way to read a response gives the whole data or a typed error, whatever else reads it or gives up on it.
import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Option, Scheduler } from "effect"
import { Http1Client, Policy } from "effect-http1"
import { HttpClient, type HttpClientResponse } from "effect/http"
import { gzipSync } from "node:zlib"
import { rawServer } from "../support/peers.ts"
import { seeded } from "../support/random.ts"
import { CHUNKED, collect, OK, sized, text } from "../support/wire.ts"
import { replying, test } from "./support.ts"

type Response = HttpClientResponse.HttpClientResponse

const DATA = seeded(7).text("0123456789", 12).replace(/^/, "1")
const GZIP = "Content-Encoding: gzip\r\n"
const chunked = (data: string) =>
  `${CHUNKED}${data.replace(/[^]{1,5}/g, (part) => `${part.length}\r\n${part}\r\n`)}0\r\nA: b\r\n\r\n`
const detailsOf = (response: Response) => Option.getOrThrow(Http1Client.details(response))

const READS: Array<(response: Response) => Effect.Effect<string, any>> = [
  (response) => response.text,
  (response) => Effect.map(response.json, String),
  (response) => Effect.map(response.arrayBuffer, (bytes) => text(new Uint8Array(bytes))),
  (response) => collect(response.stream)
]

describe.each([
  ["a length", OK + sized(DATA), []],
  ["chunks", OK + chunked(DATA), [["A", "b"]]],
  ["gzip", OK + GZIP + sized(text(gzipSync(DATA))), []],
  ["gzip in chunks", OK + GZIP + chunked(text(gzipSync(DATA))), [["A", "b"]]]
])("a body with %s", (_, wire, trailers) => {
  /** Sends the head and `sent` bytes of the body. The rest follows on demand. */
  const start = Effect.map(
    rawServer((socket, head) => {
      const at = wire.indexOf("\r\n\r\n") + 4 + Number(/\d+/.exec(head))
      socket.write(wire.slice(0, at), "latin1")
      sendRest = () => socket.write(wire.slice(at), "latin1")
    }),
    ({ url }) =>
      (sent: number) =>
        HttpClient.get(`${url}/${sent}`)
  )
  let sendRest = () => true

  test("is not empty after a first try timed out", function* () {
    const get = yield* start
    for (const first of READS) {
      for (const second of READS) {
        const response = yield* get(8)
        expect(yield* Effect.timeoutOption(first(response), 2)).toEqual(Option.none())
        sendRest()
        expect((yield* Effect.flip(second(response))).cause).toMatchObject({ _tag: "BodyClosed" })
      }
    }
  })

  test("is shared by readers that collect it at the same time", function* () {
    const response = yield* (yield* start)(8)
    const reads = [...READS.map((read) => read(response)), detailsOf(response).trailers]
    const all = yield* Effect.forkChild(Effect.all(reads, { concurrency: "unbounded" }), { startImmediately: true })
    sendRest()
    expect(yield* Fiber.join(all)).toEqual([DATA, DATA, DATA, DATA, trailers])
  })

  test("is whole or refused in any schedule of readers and interruptions", function* () {
    const get = yield* start
    const random = seeded(11)
    const seen = new Set<string>()
    const ticks = () => Effect.replicateEffect(Effect.yieldNow, random.int(6))
    for (let round = 0; round < 120; round++) {
      const response = yield* get(random.int(2) === 0 ? 999 : random.int(12))
      const readTrailers = () =>
        Effect.map(detailsOf(response).trailers, (fields) =>
          String(fields) === String(trailers) ? DATA : "no trailers"
        )
      const fibers = []
      for (let count = 1 + random.int(3); count > 0; count--) {
        const read = [...READS, readTrailers][random.int(5)](response)
        const fiber = yield* Effect.forkChild(
          Effect.provideService(read, Scheduler.MaxOpsBeforeYield, 3 + random.int(30))
        )
        yield* ticks()
        if (random.int(3) === 0) yield* Fiber.interrupt(fiber)
        else fibers.push(fiber)
      }
      sendRest()
      for (const read of [...fibers.map(Fiber.join), READS[random.int(4)](response)]) {
        seen.add(yield* Effect.catch(read, (error) => Effect.succeed(`${error.reason._tag} ${error.cause._tag}`)))
      }
    }
    expect(seen).toEqual(new Set([DATA, "DecodeError BodyClosed"]))
  })
})

test(
  "details tell what was wrong with compressed data",
  function* () {
    const gzip = text(gzipSync(DATA))
    for (const [data, repairs, contentRepairs] of [
      [`${gzip}\0\0`, [], []],
      [gzip.slice(0, -8), ["missingFinalCrlf"], ["missingChecksum"]],
      [`${gzip}\r\n`, ["missingFinalCrlf"], ["strayBytes"]],
      [text(gzipSync(DATA, { finishFlush: 2 })), ["missingFinalCrlf"], ["unfinishedStream"]]
    ] as const) {
      const response = yield* HttpClient.get(yield* replying(OK + GZIP + sized(data)))
      const details = detailsOf(response)
      expect(yield* response.text).toBe(DATA)
      expect(details).toMatchObject({ repairs, contentRepairs, tunnel: Option.none() })
    }
  },
  { policy: Policy.tolerant }
)

test("bad gzip fails each time that it is read", function* () {
  const url = yield* replying(OK + GZIP + sized(text(gzipSync(DATA)).slice(0, -1)))
  for (const first of READS) {
    const response = yield* HttpClient.get(url)
    expect((yield* Effect.flip(first(response))).cause._tag).toBe("MalformedContent")
    for (const again of READS) expect((yield* Effect.flip(again(response))).reason._tag).toBe("DecodeError")
  }
})
