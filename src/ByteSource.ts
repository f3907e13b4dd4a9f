/**
 * A buffered source of bytes that waits for its transport. It serves one reader at a time. An interrupted read consumes
 * nothing; where it has had to, it aborts the source. A read that consumes bytes first settles a body that is
 * still open on the source.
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
import { afterBody, inspect, Source, toByteSource, toSource } from "./internal/streams/source.ts"

declare const TypeId: unique symbol

/** `E` is the failure of the transport. It passes through every read untouched. */
export interface ByteSource<out E = never> extends Pipeable {
  readonly [TypeId]: () => E
}

/** What a source has seen so far. */
export interface Metrics {
  readonly bytesReceived: number
  /** Bytes that were read, skipped, or discarded by an abort. */
  readonly bytesConsumed: number
  /** Pulls of the transport that brought data. */
  readonly reads: number
}

/**
 * A source over a Stream, which is pulled on demand and released with the scope. The Stream must not reuse an array
 * that it has emitted.
 *
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { ByteSource } from "effect-http1"
 *
 * const firstLine = Effect.gen(function* () {
 *   const source = yield* ByteSource.fromStream(Stream.encodeText(Stream.make("one\r", "\ntwo")))
 *   return yield* ByteSource.readLine(source) // Option.some("one")
 * }).pipe(Effect.scoped)
 * ```
 */
export const fromStream = <E, R>(
  stream: Stream.Stream<Uint8Array, E, R>
): Effect.Effect<ByteSource<E>, never, R | Scope.Scope> =>
  Effect.map(
    open<E, never, R>((scope) => Channel.toPullScoped(stream.channel, scope)),
    toByteSource
  )

/** A source over bytes in memory. */
export const fromBytes = (bytes: Uint8Array): Effect.Effect<ByteSource> =>
  Effect.sync(() => {
    const source = new Source<never>(undefined)
    source.append(bytes)
    if (bytes.length > 0) source.arrived()
    source.end()
    return toByteSource(source)
  })

/** A source over a socket's reader. A clean close ends the input; a reset fails it. */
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

/** The next byte, or none at the end of the input. */
export const readByte = <E>(self: ByteSource<E>): Effect.Effect<Option.Option<number>, E | SourceAborted> =>
  consume(self, (buffer) => (buffer.ready() ? Effect.succeedSome(buffer.bytes[buffer.start++]) : noneAtEnd(buffer)))

/** Waits for a byte and takes up to `max`, or none at the end of the input. */
export const read: {
  (max: number): <E>(self: ByteSource<E>) => Effect.Effect<Option.Option<Uint8Array>, E | SourceAborted>
  <E>(self: ByteSource<E>, max: number): Effect.Effect<Option.Option<Uint8Array>, E | SourceAborted>
} = /* @__PURE__ */ dual(2, <E>(self: ByteSource<E>, max: number) =>
  consume(self, (buffer) =>
    buffer.ready() || bound(max) === 0 ? Effect.succeedSome(buffer.take(bound(max))) : noneAtEnd(buffer)
  )
)

/** Exactly `count` bytes. If the input ends first, it fails and consumes nothing. */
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
 * The next line without its CRLF or lone LF, or none at the end of the input. An unfinished last line counts.
 * A failure consumes nothing.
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
 * Discards `count` bytes and returns how many there were, which is fewer only at the end of the input. Interrupting it
 * consumes nothing, unless more than 256 KiB have come: those are gone, so it then aborts the source.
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

/** The next `count` bytes without consuming them. There are fewer only at the end of the input. */
export const peek: {
  (count: number): <E>(self: ByteSource<E>) => Effect.Effect<Uint8Array, E | SourceAborted>
  <E>(self: ByteSource<E>, count: number): Effect.Effect<Uint8Array, E | SourceAborted>
} = /* @__PURE__ */ dual(2, <E>(self: ByteSource<E>, count: number) =>
  inspect(toSource(self), (buffer) =>
    buffer.length >= bound(count) || buffer.ended ? Effect.succeed(buffer.peek(bound(count))) : undefined
  )
)

/** The number of bytes that can be read without waiting. */
export const buffered = <E>(self: ByteSource<E>): Effect.Effect<number> =>
  Effect.sync(() => toSource(self).buffer.length)

/** True as soon as a byte is buffered; false at the end of the input or after `timeout`. Late bytes are kept. */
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

/** The source's counters. */
export const metrics = <E>(self: ByteSource<E>): Effect.Effect<Metrics> =>
  Effect.sync(() => {
    const { buffer, reads } = toSource(self)
    return { bytesReceived: buffer.received, bytesConsumed: buffer.offset, reads }
  })

/** The rest of the input, buffered bytes first. After a `Tunnel` message, this is the tunnel. */
export const stream = <E>(self: ByteSource<E>): Stream.Stream<Uint8Array, E | SourceAborted> => {
  const pull = consume(self, (buffer): Effect.Effect<readonly [Uint8Array], Cause.Done> | undefined => {
    // One array a pull, so that a consumer that stops early leaves the others in the source.
    if (buffer.ready()) return Effect.succeed([buffer.take(buffer.end - buffer.start)])
    return buffer.ended ? Cause.done() : undefined
  })
  return Stream.fromPull(Effect.succeed(pull)) as Stream.Stream<Uint8Array, E | SourceAborted>
}

/** Whether the source has lost its place or its transport, so that every read fails with `SourceAborted`. */
export const isAborted = <E>(self: ByteSource<E>): Effect.Effect<boolean> =>
  Effect.sync(() => toSource(self).aborted !== undefined)
