import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Queue, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"
import { TestClock } from "effect/testing"
import { bytes, CHUNKED, collect, decode, OK, POST, sized, sourceOf } from "../support/wire.ts"

describe("reusable", () => {
  it.each([
    [OK + sized(""), true],
    [`${OK}Connection: foo, CLOSE\r\n${sized("")}`, false],
    [`${OK}Connection: keep-alive\r\nConnection: close\r\n${sized("")}`, false],
    [`${OK}Connection: closed\r\n${sized("")}`, true],
    [`HTTP/1.0 200 OK\r\n${sized("")}`, false],
    [`HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\n${sized("")}`, true],
    [`${OK}\r\n`, false],
    ["HTTP/1.0 100 Continue\r\n\r\n", true],
    [`${POST}Connection: Upgrade\r\nUpgrade: h2c\r\n\r\n`, true]
  ])("%j is %s", async (wire, expected) => {
    expect((await decode(wire)).messages[0].reusable).toBe(expected)
  })
})

describe("a tunnel", () => {
  const LEFTOVER = "\r\n\x16\x03\x01 not HTTP\n"

  it.effect.each([
    ["HTTP/1.1 101 Switching Protocols\r\nContent-Length: 4\r\n\r\n", "GET"],
    [`${OK}${CHUNKED}`, "CONNECT"],
    ["CONNECT a.test:443 HTTP/1.1\r\nHost: a.test:443\r\n\r\n", undefined]
  ])("gets every byte after %j", ([head, requestMethod]) =>
    Effect.forEach([1, 7, 1000], (size) =>
      Effect.gen(function* () {
        const source = yield* sourceOf(head + LEFTOVER, size)
        const messages: Stream.Stream<unknown, unknown> = requestMethod
          ? Message.responses(source, { requestMethod })
          : Message.requests(source)
        expect(yield* Stream.runCollect(messages)).toMatchObject([{ reusable: false }])
        expect(yield* collect(ByteSource.stream(source))).toBe(LEFTOVER)
      })
    )
  )
})

describe("a body that nobody reads", () => {
  it.effect("is settled by the next read, even in the same scope", () =>
    Effect.gen(function* () {
      const source = yield* sourceOf(`${POST}${sized("GET /hidden HTTP/1.1\r\n\r\n")}${POST}${sized("hi")}!`, 5)
      const first = Option.getOrThrow(yield* Message.readRequest(source))
      expect(Option.getOrThrow(yield* Message.readRequest(source)).head.target).toBe("/")
      expect((yield* Body.outcome(first.body))._tag).toBe("Drained")
      expect(yield* collect(ByteSource.stream(source))).toBe("!")
    })
  )

  it.effect.each([
    [`${OK}Content-Length: 9\r\n\r\nhi`, "UnexpectedEnd"],
    [`${OK}Connection: close\r\nContent-Length: 9\r\n\r\nhi`, "UnexpectedEnd"],
    [`${OK}${CHUNKED}zz`, "MalformedChunk"],
    [`${OK}Content-Length: 999999\r\n\r\n`, "SourceAborted"]
  ])("still fails the stream: %j", ([wire, tag]) =>
    Effect.gen(function* () {
      expect((yield* Effect.flip(Stream.runDrain(Message.responses(yield* sourceOf(wire)))))._tag).toBe(tag)
    })
  )

  it.effect("is settled when the stream of messages stops early", () =>
    Effect.gen(function* () {
      const source = yield* sourceOf(OK + sized("one") + OK + sized("two"), 3)
      yield* Stream.runHead(Message.responses(source))
      expect(
        yield* Stream.runCollect(Stream.mapEffect(Message.responses(source), ({ body }) => Body.text(body)))
      ).toEqual(["two"])
    })
  )
})

it.effect("an interrupted head leaves the source at its start", () =>
  Effect.gen(function* () {
    const queue = yield* Queue.make<Uint8Array>()
    const source = yield* ByteSource.fromStream(Stream.fromQueue(queue))
    yield* Queue.offer(queue, bytes(`${OK}A: b\r\nContent-Le`))
    const timedOut = yield* Effect.forkChild(Effect.timeoutOption(Effect.scoped(Message.readResponse(source)), 10))
    yield* TestClock.adjust(10)
    expect(yield* Fiber.join(timedOut)).toEqual(Option.none())
    yield* Queue.offer(queue, bytes("ngth: 2\r\n\r\nhi"))
    expect(yield* Body.text(Option.getOrThrow(yield* Message.readResponse(source)).body)).toBe("hi")
  })
)

it.effect("junk fails with its line, without waiting for more, and aborts the source", () =>
  Effect.gen(function* () {
    const source = yield* ByteSource.fromStream(Stream.concat(Stream.succeed(bytes("SSH-2.0-box\r\n")), Stream.never))
    expect(yield* Effect.flip(Message.readResponse(source))).toMatchObject({
      _tag: "MalformedHead",
      text: "SSH-2.0-box"
    })
    expect(yield* Effect.flip(Message.readResponse(source))).toMatchObject({
      _tag: "SourceAborted",
      cause: { offset: 0 }
    })
  })
)
