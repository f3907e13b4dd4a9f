import { Effect, Match, type Option, type Result, type Scope, Stream } from "effect"
import type * as Errors from "effect-http1"
import {
  Body,
  ByteBuffer,
  ByteSource,
  Connection,
  Encoder,
  Framing,
  Head,
  Http1Client,
  Message,
  Policy
} from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import type { HttpClient } from "effect/http"
import type * as Layer from "effect/Layer"
import type { Socket } from "effect/socket"
import { describe, expect, it } from "tstyche"

interface Mine {
  readonly _tag: "Mine"
}
interface Service {
  readonly _: "Service"
}

declare const head: Head.Head
declare const buffer: ByteBuffer.ByteBuffer
declare const bytes: Stream.Stream<Uint8Array, Mine, Service>
declare const source: ByteSource.ByteSource<Mine>
declare const body: Body.Body<Mine>
declare const message: Message.Message<Head.Head, Mine>
declare const socket: Socket.Socket
declare const client: Connection.Client

/** The tags that a value can fail with. */
declare function tags<E>(
  value: Result.Result<unknown, E> | Effect.Effect<unknown, E, unknown> | Stream.Stream<unknown, E, unknown>
): E extends { readonly _tag: infer Tag } ? Tag : "untagged"

type FramingTags =
  | "UnsupportedTransferEncoding"
  | "InvalidTransferEncoding"
  | "MisplacedChunked"
  | "ChunkedNotAllowed"
  | "InvalidContentLength"
  | "MultipleContentLengths"
  | "AmbiguousFraming"
type HeadTags = "MalformedHead" | "UnexpectedEnd" | "LimitExceeded" | "SourceAborted"
type ChunkTags = "MalformedChunk" | "MalformedTrailer"
type BodyTags = ChunkTags | "UnexpectedEnd" | "LimitExceeded" | "BodyClosed" | "SourceAborted"
type EncodeTags = "InvalidMessage" | "BodyLengthMismatch"
type TransportTags = "SocketError" | "ConnectionTimeout" | "ConnectionClosed"

describe("pure functions", () => {
  it("each strategy has its own errors", () => {
    expect(Framing.lax(head)).type.toBe<Result.Result<Framing.Framing, never>>()
    expect(Framing.laxWith({ strictTransferEncoding: false })(head)).type.toBe<Result.Result<Framing.Framing, never>>()
    expect(tags(Framing.rfc9112(head))).type.toBe<FramingTags>()
    expect(tags(Framing.strict({ version: "1.1", fields: [] }))).type.toBe<
      "UnsupportedTransferEncoding" | "ChunkedNotAllowed" | "InvalidContentLength"
    >()
    expect(tags(Framing.laxWith({ strictTransferEncoding: true })(head))).type.toBe<
      "UnsupportedTransferEncoding" | "MisplacedChunked" | "InvalidContentLength" | "MultipleContentLengths"
    >()
  })

  it("determine has those of its policy", () => {
    const mine = Policy.make({ strategy: {} as Framing.Strategy<Mine> })
    expect(Framing.determine(head)).type.toBe<Result.Result<Framing.Framing, Errors.FramingError>>()
    expect(tags(Framing.determine(head, { policy: Policy.make({ foldedField: true }) }))).type.toBe<FramingTags>()
    expect(
      tags(Framing.determine(head, { policy: Policy.make({ base: mine, limits: { head: 9 } }) }))
    ).type.toBe<"Mine">()
  })

  it("a strategy can add an error to another's", () => {
    const fail = {} as Result.Result<never, Mine>
    const policy = Policy.make({
      base: Policy.tolerant,
      strategy: (given) => (given.version ? fail : Framing.rfc9112(given))
    })
    expect(policy).type.toBe<Policy.Policy<Mine | Errors.FramingError>>()
    expect(Policy.make).type.not.toBeCallableWith({ bareLf: true })
  })

  it("heads and lines", () => {
    expect(tags(Head.parseRequest(new Uint8Array()))).type.toBe<Exclude<HeadTags, "SourceAborted">>()
    expect(tags(Head.parseResponse(new Uint8Array()))).type.toBe<Exclude<HeadTags, "SourceAborted">>()
    expect(tags(ByteBuffer.readLine(buffer, { maxLength: 9 }))).type.toBe<"LimitExceeded">()
    expect(tags(ByteBuffer.readLine(buffer, { decoder: new TextDecoder() }))).type.toBe<
      "LimitExceeded" | "UndecodableText"
    >()
  })
})

describe("the source's E passes through", () => {
  it("ByteSource", () => {
    type Read = "Mine" | "SourceAborted"
    expect(tags(ByteSource.readByte(source))).type.toBe<Read>()
    expect(tags(ByteSource.read(source, 1))).type.toBe<Read>()
    expect(tags(source.pipe(ByteSource.skip(1)))).type.toBe<Read>()
    expect(tags(ByteSource.peek(source, 1))).type.toBe<Read>()
    expect(tags(ByteSource.waitForData(source, "1 second"))).type.toBe<Read>()
    expect(tags(ByteSource.stream(source))).type.toBe<Read>()
    expect(tags(ByteSource.readExactly(source, 1))).type.toBe<Read | "UnexpectedEnd">()
    expect(tags(source.pipe(ByteSource.readLine))).type.toBe<Read | "LimitExceeded">()
    expect(ByteSource.isAborted(source)).type.toBe<Effect.Effect<boolean>>()
    expect(ByteSource.buffered(source)).type.toBe<Effect.Effect<number>>()
    expect(ByteSource.metrics(source)).type.toBe<Effect.Effect<ByteSource.Metrics>>()
  })

  it("Body", () => {
    type Read = "Mine" | BodyTags
    expect(tags(Body.stream(body))).type.toBe<Read>()
    expect(tags(Body.chunks(body))).type.toBe<Read>()
    expect(tags(Body.skip(body, 1))).type.toBe<Read>()
    expect(tags(Body.drain(body))).type.toBe<Read>()
    expect(tags(Body.trailers(body))).type.toBe<Read>()
    expect(tags(Body.text(body, { maxBytes: 9 }))).type.toBe<Read>()
    expect(tags(Body.text(body, { charset: "latin1" }))).type.toBe<Read | "UndecodableText">()
    expect(Body.bytes(body)).type.toBe<Effect.Effect<Uint8Array<ArrayBuffer>, Mine | Body.BodyError>>()
    expect(body.pipe(Body.text)).type.toBe<Effect.Effect<string, Mine | Body.BodyError>>()
    expect(Effect.flatMap(Effect.succeed(body), Body.bytes)).type.toBe<
      Effect.Effect<Uint8Array<ArrayBuffer>, Mine | Body.BodyError>
    >()
    expect(Body.bytes(bytes)).type.toBe<Effect.Effect<Uint8Array<ArrayBuffer>, Mine | Body.BodyError, Service>>()
    expect(Body.available(body)).type.toBe<Effect.Effect<number>>()
    expect(Body.abort(body)).type.toBe<Effect.Effect<void>>()
    expect(Body.outcome(body)).type.toBe<Effect.Effect<Body.Outcome>>()
  })

  it("Message", () => {
    const lax = { policy: Policy.make({ strategy: Framing.lax }) }
    expect(tags(Message.readRequest(source))).type.toBe<"Mine" | HeadTags | FramingTags>()
    expect(tags(Message.readResponse(source, lax))).type.toBe<"Mine" | HeadTags>()
    expect(tags(source.pipe(Message.requests))).type.toBe<"Mine" | HeadTags | ChunkTags | FramingTags>()
    expect(tags(Message.responses(source, lax))).type.toBe<"Mine" | HeadTags | ChunkTags>()
    expect(tags(Message.content(message).pipe(Body.text))).type.toBe<
      "Mine" | BodyTags | "UnsupportedContentEncoding" | "MalformedContent"
    >()
  })
})

describe("Scope", () => {
  it("is needed by whatever must be settled", () => {
    expect(ByteSource.fromStream(bytes)).type.toBe<
      Effect.Effect<ByteSource.ByteSource<Mine>, never, Service | Scope.Scope>
    >()
    expect(ByteSource.fromSocket(socket)).type.toBe<
      Effect.Effect<ByteSource.ByteSource<Socket.SocketError>, Socket.SocketError, Scope.Scope>
    >()
    expect(Body.make(source, { _tag: "Empty" })).type.toBe<Effect.Effect<Body.Body<Mine>, never, Scope.Scope>>()
    expect(Body.sensor(bytes)).type.toBe<Effect.Effect<Body.Sensor<Uint8Array, Mine>, never, Service | Scope.Scope>>()
    expect(Message.readRequest(source)).type.toBe<
      Effect.Effect<
        Option.Option<Message.Message<Head.Request, Mine>>,
        Mine | Errors.FramingError | Message.HeadError,
        Scope.Scope
      >
    >()
    expect(Effect.runPromise).type.not.toBeCallableWith(Message.readResponse(source))
    expect(Effect.runPromise).type.toBeCallableWith(Effect.scoped(Message.readResponse(source)))
  })

  it("is not needed by the rest", () => {
    expect(ByteSource.fromBytes(new Uint8Array())).type.toBe<Effect.Effect<ByteSource.ByteSource<never>>>()
    expect(Effect.runPromise).type.toBeCallableWith(Stream.runDrain(Message.requests(source)))
  })
})

describe("writing and connections", () => {
  const request = Head.request({ method: "GET", target: "/" })
  const response = Head.response({ status: 200 })

  it("Encoder", () => {
    expect(tags(Encoder.encode({ head, body: "hi" }))).type.toBe<EncodeTags>()
    expect(Encoder.encode({ head, body: bytes })).type.toBe<
      Stream.Stream<Uint8Array, Mine | Encoder.EncodeError, Service>
    >()
  })

  it("Connection", () => {
    const serving = Connection.serve(socket, () => Effect.as(Effect.scope, { head: response, body: bytes }))
    expect(tags(serving)).type.toBe<"Mine" | TransportTags | HeadTags | BodyTags | FramingTags | EncodeTags>()
    expect<Effect.Services<typeof serving>>().type.toBe<Service>()
    expect(tags(Connection.client(socket))).type.toBe<"SocketError">()
    expect(tags(Connection.send(client, { head: request }))).type.toBe<
      TransportTags | HeadTags | FramingTags | EncodeTags
    >()
    expect(Connection.send).type.not.toBeCallableWith(client, { head: response })
  })

  it("a handler's routes each bring their own errors and services", () => {
    const routes = Connection.serve(socket, ({ head: { target } }) =>
      Effect.gen(function* () {
        if (target === "/a") return { head: response, body: bytes }
        if (target === "/b") return { head: response, body: "b", trailers: Effect.fail({ _tag: "B" } as const) }
        if (target === "/c")
          return { head: response, tunnel: (_socket: Socket.Socket) => Effect.fail({ _tag: "C" } as const) }
        return yield* Effect.fail({ _tag: "D" } as const)
      })
    )
    const either = Connection.serve(socket, ({ reusable }) =>
      reusable ? Effect.fail({ _tag: "A" } as const) : ({} as Effect.Effect<Connection.Reply<Mine, Service>>)
    )
    const plain = Connection.serve(socket, () => Effect.succeed({ head: response, trailers: [["A", "b"]] }))
    type Own = TransportTags | HeadTags | BodyTags | FramingTags | EncodeTags
    expect(tags(routes)).type.toBe<Own | "Mine" | "B" | "C" | "D">()
    expect(tags(either)).type.toBe<Own | "Mine" | "A">()
    expect<Effect.Services<typeof routes>>().type.toBe<Service>()
    expect<Effect.Services<typeof either>>().type.toBe<Service>()
    expect(plain).type.toBe<Effect.Effect<void, Errors.FramingError | Connection.ServeError>>()
  })

  it("the client layers", () => {
    expect(NodeHttp1Client.layer).type.toBe<Layer.Layer<HttpClient.HttpClient>>()
    expect(Http1Client.layer(() => Effect.as(Effect.scope, socket))).type.toBe<Layer.Layer<HttpClient.HttpClient>>()
  })
})

it("an exhaustive match stops compiling when a case is missing", () => {
  const matcher = Match.type<Body.BodyError>()
  const most = {
    MalformedChunk: () => 1,
    MalformedTrailer: () => 1,
    UnexpectedEnd: () => 1,
    LimitExceeded: () => 1,
    BodyClosed: () => 1
  }
  expect(matcher.pipe(Match.tagsExhaustive({ ...most, SourceAborted: () => 1 }))).type.toBe<
    (input: Body.BodyError) => number
  >()
  // @ts-expect-error Property 'SourceAborted' is missing
  matcher.pipe(Match.tagsExhaustive(most))
})
