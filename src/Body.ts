/**
 * A body is read once: a read gives all of its data or fails. However it is left, its source ends up at the next message or aborted, never in between.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type { Pipeable } from "effect/Pipeable"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import type { ByteSource } from "./ByteSource.ts"
import type {
  AbortReason,
  BodyClosed,
  LimitExceeded,
  MalformedChunk,
  MalformedTrailer,
  SourceAborted,
  UndecodableText,
  UnexpectedEnd
} from "./Errors.ts"
import type { Fields } from "./Fields.ts"
import type { Framing } from "./Framing.ts"
import { decoderFor, decodeUtf8, MAX_TEXT_BYTES } from "./internal/scan/charset.ts"
import { bound } from "./internal/scan/repairs.ts"
import { BodyState, toBody, toState } from "./internal/streams/body.ts"
import * as reads from "./internal/streams/bodyReads.ts"
import { bodyOfContent, collectStream } from "./internal/streams/collectStream.ts"
import * as internalSensor from "./internal/streams/sensor.ts"
import { afterBody, toSource } from "./internal/streams/source.ts"
import { type Leniency, type Policy, standard } from "./Policy.ts"

declare const TypeId: unique symbol

/** The body of one message. `E` is the failure of its source. */
export interface Body<out E = never> extends Pipeable {
  readonly [TypeId]: () => E
}

/** What reading a body can fail with, besides the failure of its source. */
export type BodyError = MalformedChunk | MalformedTrailer | UnexpectedEnd | LimitExceeded | BodyClosed | SourceAborted

/** How a body ended. `repairs` lists the leniencies that its chunks and trailers needed. */
export type Outcome =
  | { readonly _tag: "Completed"; readonly repairs: ReadonlyArray<Leniency> }
  | { readonly _tag: "Drained"; readonly repairs: ReadonlyArray<Leniency> }
  | {
      readonly _tag: "Aborted"
      readonly reason: AbortReason
      /** The error, if one caused the abort. */
      readonly cause: unknown
      readonly repairs: ReadonlyArray<Leniency>
    }

/** How much is spent on the unread rest of a body before it is aborted instead. Either can be `Infinity`. */
export interface DrainBudget {
  /** Wire bytes. Default: 256 KiB. */
  readonly maxBytes?: number | undefined
  /** Default: 250 ms. */
  readonly timeout?: Duration.Input | undefined
}

/**
 * Hears exactly one event: `"end"` (completed), `"close"` (drained) or `"abort"`. It answers whether the transport
 * should be closed now.
 */
export type Watcher = (event: "end" | "close" | "abort") => Effect.Effect<boolean>

/** Options for `make`. */
export interface Options {
  readonly policy?: Policy<unknown> | undefined
  /** Whose leniencies apply. Default: `"Response"`; a server must say `"Request"` when its policy is tolerant. */
  readonly kind?: "Request" | "Response" | undefined
  readonly drain?: DrainBudget | undefined
  readonly watcher?: Watcher | undefined
}

/**
 * The body that comes next in `source`, for a head that was parsed elsewhere. Closing the scope settles it.
 *
 * ```ts
 * import { Effect } from "effect"
 * import { Body, ByteSource } from "effect-http1"
 *
 * const text = Effect.gen(function* () {
 *   const source = yield* ByteSource.fromBytes(new TextEncoder().encode("2\r\nhi\r\n0\r\n\r\n"))
 *   const body = yield* Body.make(source, { _tag: "Chunked", codings: [] })
 *   return yield* Body.text(body) // "hi"
 * }).pipe(Effect.scoped)
 * ```
 */
export const make = <E>(
  source: ByteSource<E>,
  framing: Framing,
  options: Options = {}
): Effect.Effect<Body<E>, never, Scope.Scope> => {
  const { drain, kind, policy = standard, watcher } = options
  const settings = { policy, isRequest: kind === "Request", drain, watcher, isCapture: false }
  const open = Effect.suspend(() => {
    let body: BodyState<E> | undefined
    const made = Effect.flatMap(
      Effect.addFinalizer((exit) => body?.close(exit) ?? Effect.void),
      () => (body = new BodyState(toSource(source), framing, settings)).afterWatcher(Effect.succeed(toBody(body)))
    )
    // A second try would drain this body, and take the bytes after it for its own.
    return Effect.onError(made, () => (body === undefined ? Effect.void : abort(toBody(body))))
  })
  return afterBody(toSource(source), open)
}

/** The data, as views of the transport's arrays. Stopping early drains the rest within the budget, or aborts. */
export const stream = <E>(self: Body<E>): Stream.Stream<Uint8Array, E | BodyError> =>
  reads.streamOf(toState(self), false) as Stream.Stream<Uint8Array, E | BodyError>

/** A chunk's size line. The last chunk has size 0. An extension's value is unquoted, or `undefined` if it has none. */
export interface ChunkStart {
  readonly _tag: "ChunkStart"
  readonly size: number
  readonly extensions: ReadonlyArray<readonly [name: string, value: string | undefined]>
}

/** Like `stream`, with a `ChunkStart` before the data of each chunk. Other framings give data only. */
export const chunks = <E>(self: Body<E>): Stream.Stream<Uint8Array | ChunkStart, E | BodyError> =>
  reads.streamOf(toState(self), true)

/** Options for `bytes` and `text`. */
export interface CollectOptions {
  /** Default: the policy's `limits.collectedBody`. */
  readonly maxBytes?: number | undefined
}

const collect = <E, R>(
  self: Body<E> | Stream.Stream<Uint8Array, E, R>,
  maxBytes: number | undefined,
  ceiling: number
): Effect.Effect<Uint8Array<ArrayBuffer>, E | BodyError, R> => {
  if (self instanceof BodyState) {
    return reads.collect<E>(self, Math.min(maxBytes ?? self.settings.policy.limits.collectedBody, ceiling))
  }
  const body = bodyOfContent.get(self)
  const max = maxBytes ?? (body?.settings.policy ?? standard).limits.collectedBody
  const all = collectStream(self as Stream.Stream<Uint8Array, E, R>, Math.min(max, ceiling))
  return body === undefined ? all : Effect.tapError(all, (error) => body.blame(error))
}

/** All the data of a body, or of a Stream made from one, such as `Message.content`, up to the collect limit. */
export const bytes = <E, R = never>(
  self: Body<E> | Stream.Stream<Uint8Array, E, R>,
  options?: CollectOptions
): Effect.Effect<Uint8Array<ArrayBuffer>, E | BodyError, NoInfer<R>> => collect(self, options?.maxBytes, Infinity)

/** Options for `text`. */
export interface TextOptions<Charset extends string | undefined = string | undefined> extends CollectOptions {
  /** A label that `TextDecoder` knows. `"latin1"` and `"iso-8859-1"` mean true Latin-1. Default: UTF-8. */
  readonly charset?: Charset
}

/** `bytes` as text. Bytes that do not fit the charset become U+FFFD. An unknown charset leaves the body unread. */
export const text = <E, R = never, Charset extends string | undefined = undefined>(
  self: Body<E> | Stream.Stream<Uint8Array, E, R>,
  options?: TextOptions<Charset>
): Effect.Effect<string, E | BodyError | (Charset extends string ? UndecodableText : never), NoInfer<R>> => {
  const decoder = options?.charset === undefined ? Result.succeed(decodeUtf8) : decoderFor(options.charset)
  if (Result.isFailure(decoder)) return Effect.fail(decoder.failure as Charset extends string ? UndecodableText : never)
  return Effect.map(collect(self, options?.maxBytes, MAX_TEXT_BYTES), decoder.success)
}

/** Discards `count` bytes of data and returns how many there were, which is fewer only at the end of the body. */
export const skip: {
  (count: number): <E>(self: Body<E>) => Effect.Effect<number, E | BodyError>
  <E>(self: Body<E>, count: number): Effect.Effect<number, E | BodyError>
} = /* @__PURE__ */ dual(2, <E>(self: Body<E>, count: number) => reads.skip(toState(self), bound(count)))

/** The number of data bytes that can be read without waiting. */
export const available = <E>(self: Body<E>): Effect.Effect<number> => Effect.sync(() => reads.available(toState(self)))

/** Discards the rest with no budget. Interrupting it aborts the body. It does nothing once there is an outcome. */
export const drain = <E>(self: Body<E>): Effect.Effect<void, E | BodyError> => reads.drain(toState(self))

/**
 * Drains what is unread and gives the trailers. It takes nothing from a reader in another fiber. It fails, each time,
 * if the body has failed or was aborted before its trailers.
 */
export const trailers = <E>(self: Body<E>): Effect.Effect<Fields, E | BodyError> => reads.trailers(toState(self))

/** Gives up the body and its source without reading. It does nothing once there is an outcome. */
export const abort = <E>(self: Body<E>): Effect.Effect<void> =>
  Effect.suspend(() => {
    const body = toState(self)
    body.abort("Requested")
    return body.afterWatcher(Effect.void)
  })

/** Waits until the body has been completed, drained or aborted. It reads nothing itself. */
export const outcome = <E>(self: Body<E>): Effect.Effect<Outcome> => Effect.suspend(() => toState(self).awaitOutcome())

/** A watched Stream, for one reader. Any other fails with `BodyClosed`, unless the Stream has ended with no element. */
export interface Sensor<out A, out E> {
  readonly stream: Stream.Stream<A, E | BodyClosed>
  readonly abort: Effect.Effect<void>
}

/**
 * Puts a watcher round any Stream. If it answers true, or there is none, the wrapped Stream is released at once;
 * otherwise with the scope. An early stop is `"close"`; a failure of the Stream, an interruption or a defect is `"abort"`.
 */
export const sensor = <A, E, R>(
  self: Stream.Stream<A, E, R>,
  options?: { readonly watcher?: Watcher | undefined }
): Effect.Effect<Sensor<A, E>, never, R | Scope.Scope> =>
  internalSensor.sensor(self, options?.watcher ?? (() => Effect.succeed(true)))
