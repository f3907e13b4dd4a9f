/**
 * A buffered reader over a socket, a Stream or bytes in memory. `Message` and `Body` read from one.
 *
 * A source serves one reader at a time. An interrupted read consumes nothing; if it has already had to discard bytes,
 * it aborts the source. If a body is still open on the source, a read that consumes bytes first drains or aborts that
 * body.
 *
 * @module
 * @since 0.1.0
 */
import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Option from "effect/Option"
import type { Pipeable } from "effect/Pipeable"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import type { Socket, SocketError } from "effect/socket/Socket"
import * as Stream from "effect/Stream"
import type { LineDecoder, LineError, LineOptions } from "./ByteBuffer.ts"
import { type SourceAborted, UnexpectedEnd } from "./Errors.ts"
import * as line from "./internal/scan/line.ts"
import { bound } from "./internal/scan/repairs.ts"
import type { Segments } from "./internal/scan/segments.ts"
import { open, socketPull } from "./internal/streams/pullFeed.ts"
import { afterBody } from "./internal/streams/settling.ts"
import { inspect, Source, toByteSource, toSource } from "./internal/streams/source.ts"

declare const TypeId: unique symbol

/**
 * A buffered input. `E` is the error type of its transport, which every read passes on unchanged.
 *
 * @category models
 * @since 0.1.0
 */
export interface ByteSource<out E = never> extends Pipeable {
  readonly [TypeId]: () => E
}

/**
 * The counters of a source, as `ByteSource.metrics` gives them.
 *
 * @category models
 * @since 0.1.0
 */
export interface Metrics {
  /** Bytes that have come from the transport. */
  readonly bytesReceived: number
  /** Bytes that were read, skipped, or discarded by an abort. */
  readonly bytesConsumed: number
  /** The number of pulls of the transport that brought data. */
  readonly reads: number
}

/**
 * Creates a source over a Stream, which is pulled on demand and released with the scope. The Stream must not write to
 * an array again once it has emitted it.
 *
 * **Example** (Reading a line that is split over two pieces)
 *
 * ```ts
 * import { Effect, Option, Stream } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromStream(Stream.encodeText(Stream.make("one\r", "\ntwo")))
 *   console.log(Option.getOrNull(yield* ByteSource.readLine(source))) // prints: one
 * }).pipe(Effect.scoped, Effect.runPromise)
 * ```
 *
 * @category constructors
 * @since 0.1.0
 */
export const fromStream = <E, R>(
  stream: Stream.Stream<Uint8Array, E, R>
): Effect.Effect<ByteSource<E>, never, R | Scope.Scope> =>
  Effect.map(
    open<E, never, R>((scope) => Channel.toPullScoped(stream.channel, scope)),
    toByteSource
  )

/**
 * Creates a source over bytes in memory, such as a capture file. It needs no scope.
 *
 * **Example** (Decoding a stored response)
 *
 * ```ts
 * import { Console, Effect, Stream } from "effect"
 * import { ByteSource, Message } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("HTTP/1.1 204 No Content\r\n\r\n"))
 *   yield* Stream.runForEach(Message.responses(source), ({ head }) => Console.log(head.status)) // prints: 204
 * }).pipe(Effect.runPromise)
 * ```
 *
 * @category constructors
 * @since 0.1.0
 */
export const fromBytes = (bytes: Uint8Array): Effect.Effect<ByteSource> =>
  Effect.sync(() => {
    const source = new Source<never>(undefined)
    source.append(bytes)
    if (bytes.length > 0) source.arrived()
    source.end()
    return toByteSource(source)
  })

/**
 * Creates a source that reads from a socket until the scope closes. A clean close by the peer ends the input, and a
 * reset fails it with `SocketError`.
 *
 * **Example** (Reading a server's greeting)
 *
 * ```ts
 * import { NodeSocket, NodeSocketServer } from "@effect/platform-node"
 * import { Effect, Option, Stream } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const server = yield* NodeSocketServer.make({ host: "127.0.0.1", port: 0, allowHalfOpen: true })
 *   const { port } = server.address as { port: number }
 *   const greet = server.run((socket) =>
 *     Effect.scoped(Effect.gen(function* () {
 *       const source = yield* ByteSource.fromSocket(socket)
 *       yield* (yield* socket.writer).write("220 ready\r\n")
 *       yield* Stream.runDrain(ByteSource.stream(source))
 *     }))
 *   )
 *   yield* Effect.forkScoped(greet)
 *
 *   const source = yield* ByteSource.fromSocket(yield* NodeSocket.makeNet({ host: "127.0.0.1", port }))
 *   console.log(Option.getOrNull(yield* ByteSource.readLine(source))) // prints: 220 ready
 * }).pipe(Effect.scoped, Effect.runPromise)
 * ```
 *
 * @category constructors
 * @since 0.1.0
 */
export const fromSocket = (socket: Socket): Effect.Effect<ByteSource<SocketError>, SocketError, Scope.Scope> =>
  Effect.map(
    open<SocketError, SocketError, never>((scope) =>
      Effect.map(Scope.provide(socket.reader, scope), (reader) => socketPull(reader.pull))
    ),
    toByteSource
  )

const consume = <E, A, X>(
  self: ByteSource<E>,
  attempt: (buffer: Segments) => Effect.Effect<A, X> | undefined
): Effect.Effect<A, E | X | SourceAborted> => afterBody(toSource(self), inspect(toSource(self), attempt))

const noneAtEnd = (buffer: Segments): Effect.Effect<Option.Option<never>> | undefined =>
  buffer.ended ? Effect.succeedNone : undefined

/**
 * Waits for the next byte and takes it. It gives none at the end of the input.
 *
 * **Example** (Reading a version byte)
 *
 * ```ts
 * import { Effect, Option } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(Uint8Array.of(5, 1, 0))
 *   console.log(Option.getOrNull(yield* ByteSource.readByte(source))) // prints: 5
 * }).pipe(Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const readByte = <E>(self: ByteSource<E>): Effect.Effect<Option.Option<number>, E | SourceAborted> =>
  consume(self, (buffer) => (buffer.ready() ? Effect.succeedSome(buffer.bytes[buffer.start++]) : noneAtEnd(buffer)))

/**
 * Waits until at least one byte has arrived, and takes up to `max` bytes. It gives none at the end of the input.
 *
 * **Example** (Taking whatever has arrived)
 *
 * ```ts
 * import { Effect, Option } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("hello"))
 *   console.log(Option.getOrThrow(yield* ByteSource.read(source, 1024)).length) // prints: 5
 *   console.log(Option.isNone(yield* ByteSource.read(source, 1024))) // prints: true
 * }).pipe(Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const read: {
  (max: number): <E>(self: ByteSource<E>) => Effect.Effect<Option.Option<Uint8Array>, E | SourceAborted>
  <E>(self: ByteSource<E>, max: number): Effect.Effect<Option.Option<Uint8Array>, E | SourceAborted>
} = /* @__PURE__ */ dual(2, <E>(self: ByteSource<E>, max: number) =>
  consume(self, (buffer) =>
    buffer.ready() || bound(max) === 0 ? Effect.succeedSome(buffer.take(bound(max))) : noneAtEnd(buffer)
  )
)

/**
 * Waits for exactly `count` bytes and takes them. If the input ends first, it fails with `UnexpectedEnd` and consumes
 * nothing.
 *
 * **Example** (Reading a record that starts with its length)
 *
 * ```ts
 * import { Effect } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("\x02hi\x03bye"))
 *   const [length] = yield* ByteSource.readExactly(source, 1)
 *   console.log(new TextDecoder().decode(yield* ByteSource.readExactly(source, length))) // prints: hi
 * }).pipe(Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const readExactly: {
  (count: number): <E>(self: ByteSource<E>) => Effect.Effect<Uint8Array, E | UnexpectedEnd | SourceAborted>
  <E>(self: ByteSource<E>, count: number): Effect.Effect<Uint8Array, E | UnexpectedEnd | SourceAborted>
} = /* @__PURE__ */ dual(2, <E>(self: ByteSource<E>, count: number) =>
  consume(self, (buffer): Effect.Effect<Uint8Array, UnexpectedEnd> | undefined => {
    const missing = bound(count) - buffer.length
    if (missing <= 0) return Effect.succeed(buffer.take(bound(count)))
    return buffer.ended ? Effect.fail(new UnexpectedEnd({ part: "read", missing, offset: buffer.received })) : undefined
  })
)

/**
 * Waits for the next line and takes it, without its CRLF or lone LF. A last line that has no line end counts too, and
 * after that it gives none. A failure consumes nothing.
 *
 * **Example** (Reading lines of bounded length)
 *
 * ```ts
 * import { Effect, Option } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("+OK\r\nbye"))
 *   const next = Effect.map(ByteSource.readLine(source, { maxLength: 80 }), Option.getOrNull)
 *   console.log(yield* next, yield* next, yield* next) // prints: +OK bye null
 * }).pipe(Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const readLine = <E, Decoder extends LineDecoder | undefined = undefined>(
  self: ByteSource<E>,
  options?: LineOptions<Decoder>
): Effect.Effect<Option.Option<string>, E | LineError<Decoder> | SourceAborted> =>
  consume(self, (buffer) => {
    const result = line.readLine(buffer, options) as Result.Result<Option.Option<string>, LineError<Decoder>>
    return Result.isSuccess(result) && Option.isNone(result.success) ? noneAtEnd(buffer) : Effect.fromResult(result)
  })

/** The most that `skip` holds back so that an interruption consumes nothing. */
const MAX_HELD_SKIP = 262_144

/**
 * Discards the next `count` bytes, and returns how many it discarded. That is fewer than `count` only at the end of the
 * input.
 *
 * An interrupted skip consumes nothing, unless more than 256 KiB had arrived. Those bytes are gone, so it then aborts
 * the source.
 *
 * **Example** (Passing over the preamble of a file)
 *
 * ```ts
 * import { Effect, Option } from "effect"
 * import { ByteSource, Message } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("CAP1HTTP/1.1 204 No Content\r\n\r\n"))
 *   yield* ByteSource.skip(source, 4)
 *   console.log(Option.getOrThrow(yield* Message.readResponse(source)).head.status) // prints: 204
 * }).pipe(Effect.scoped, Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const skip: {
  (count: number): <E>(self: ByteSource<E>) => Effect.Effect<number, E | SourceAborted>
  <E>(self: ByteSource<E>, count: number): Effect.Effect<number, E | SourceAborted>
} = /* @__PURE__ */ dual(2, <E>(self: ByteSource<E>, count: number) =>
  Effect.suspend(() => {
    let skipped = 0
    const skipping = consume(self, (buffer) => {
      const left = bound(count) - skipped
      const isLast = buffer.length >= left || buffer.ended
      if (isLast || skipped + buffer.length > MAX_HELD_SKIP) skipped += buffer.move(left, undefined)
      return isLast ? Effect.succeed(skipped) : undefined
    })
    return Effect.onInterrupt(skipping, () =>
      Effect.sync(() => {
        if (skipped > 0) toSource(self).abort("Interrupted")
      })
    )
  })
)

/**
 * Waits for the next `count` bytes and returns them without consuming them. There are fewer only at the end of the
 * input.
 *
 * **Example** (Telling responses from requests before decoding)
 *
 * ```ts
 * import { Effect } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("HTTP/1.1 204 No Content\r\n\r\n"))
 *   const start = new TextDecoder().decode(yield* ByteSource.peek(source, 5))
 *   console.log(start === "HTTP/" ? "responses" : "requests") // prints: responses
 * }).pipe(Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const peek: {
  (count: number): <E>(self: ByteSource<E>) => Effect.Effect<Uint8Array, E | SourceAborted>
  <E>(self: ByteSource<E>, count: number): Effect.Effect<Uint8Array, E | SourceAborted>
} = /* @__PURE__ */ dual(2, <E>(self: ByteSource<E>, count: number) =>
  inspect(toSource(self), (buffer) =>
    buffer.length >= bound(count) || buffer.ended ? Effect.succeed(buffer.peek(bound(count))) : undefined
  )
)

/**
 * Counts the bytes that have already arrived, and so can be read without waiting.
 *
 * **Example** (Finding stray bytes after a response)
 *
 * ```ts
 * import { Effect } from "effect"
 * import { ByteSource, Message } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("HTTP/1.1 204 No Content\r\n\r\noops"))
 *   yield* Message.readResponse(source)
 *   console.log(yield* ByteSource.buffered(source)) // prints: 4
 * }).pipe(Effect.scoped, Effect.runPromise)
 * ```
 *
 * @category getters
 * @since 0.1.0
 */
export const buffered = <E>(self: ByteSource<E>): Effect.Effect<number> =>
  Effect.sync(() => toSource(self).buffer.length)

/**
 * Waits until there is a byte to read, and then gives true. It gives false at the end of the input, or after `timeout`.
 * It consumes nothing, and bytes that arrive after the timeout are kept for the next read.
 *
 * **Example** (Giving up on a silent peer)
 *
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromStream(Stream.never)
 *   console.log(yield* ByteSource.waitForData(source, "10 millis")) // prints: false
 * }).pipe(Effect.scoped, Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const waitForData: {
  (timeout: Duration.Input): <E>(self: ByteSource<E>) => Effect.Effect<boolean, E | SourceAborted>
  <E>(self: ByteSource<E>, timeout: Duration.Input): Effect.Effect<boolean, E | SourceAborted>
} = /* @__PURE__ */ dual(2, <E>(self: ByteSource<E>, timeout: Duration.Input) =>
  Effect.timeoutOrElse(
    inspect(toSource(self), (buffer) =>
      buffer.length > 0 || buffer.ended ? Effect.succeed(buffer.length > 0) : undefined
    ),
    { duration: timeout, orElse: () => Effect.succeed(false) }
  )
)

/**
 * Reads the counters of a source: bytes received, bytes consumed, and reads of the transport.
 *
 * **Example** (Finding the position in the input)
 *
 * ```ts
 * import { Effect } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("one\r\ntwo\r\n"))
 *   yield* ByteSource.readLine(source)
 *   console.log(yield* ByteSource.metrics(source)) // prints: { bytesReceived: 10, bytesConsumed: 5, reads: 1 }
 * }).pipe(Effect.runPromise)
 * ```
 *
 * @category getters
 * @since 0.1.0
 */
export const metrics = <E>(self: ByteSource<E>): Effect.Effect<Metrics> =>
  Effect.sync(() => {
    const { buffer, reads } = toSource(self)
    return { bytesReceived: buffer.received, bytesConsumed: buffer.offset, reads }
  })

/**
 * Streams the rest of the input, starting with the bytes that are already buffered. After a message whose framing is
 * `Tunnel`, these are the bytes of the new protocol.
 *
 * **Example** (Reading what follows a 101 response)
 *
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { ByteSource, Message } from "effect-http1"
 *
 * const wire = "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\nping"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode(wire))
 *   yield* Message.readResponse(source)
 *   console.log(yield* Stream.mkString(Stream.decodeText(ByteSource.stream(source)))) // prints: ping
 * }).pipe(Effect.scoped, Effect.runPromise)
 * ```
 *
 * @category reading
 * @since 0.1.0
 */
export const stream = <E>(self: ByteSource<E>): Stream.Stream<Uint8Array, E | SourceAborted> => {
  const pull = consume(self, (buffer): Effect.Effect<readonly [Uint8Array], Cause.Done> | undefined => {
    // One array a pull, so that a consumer that stops early leaves the others in the source.
    if (buffer.ready()) return Effect.succeed([buffer.take(buffer.end - buffer.start)])
    return buffer.ended ? Cause.done() : undefined
  })
  return Stream.fromPull(Effect.succeed(pull)) as Stream.Stream<Uint8Array, E | SourceAborted>
}

/**
 * Tells whether a source has been aborted, after which every read fails with `SourceAborted`. That happens when the
 * start of the next message can no longer be found, or when the transport has been closed.
 *
 * **Example** (Checking a source after a malformed head)
 *
 * ```ts
 * import { Effect } from "effect"
 * import { ByteSource, Message } from "effect-http1"
 *
 * await Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("HTTP/1.1 two hundred\r\n\r\n"))
 *   yield* Effect.ignore(Message.readResponse(source))
 *   console.log(yield* ByteSource.isAborted(source)) // prints: true
 * }).pipe(Effect.scoped, Effect.runPromise)
 * ```
 *
 * @category getters
 * @since 0.1.0
 */
export const isAborted = <E>(self: ByteSource<E>): Effect.Effect<boolean> =>
  Effect.sync(() => toSource(self).aborted !== undefined)
