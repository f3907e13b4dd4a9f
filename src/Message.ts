/**
 * Reads whole messages from a source: a head, its framing, and a body that is settled before the next message.
 */
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import type { Body, BodyError, DrainBudget, Watcher } from "./Body.ts"
import type { ByteSource } from "./ByteSource.ts"
import type {
  FramingError,
  LimitExceeded,
  MalformedChunk,
  MalformedContent,
  MalformedHead,
  MalformedTrailer,
  SourceAborted,
  UnexpectedEnd,
  UnsupportedContentEncoding
} from "./Errors.ts"
import type { Framing } from "./Framing.ts"
import type * as Head from "./Head.ts"
import { toState } from "./internal/streams/body.ts"
import { derive } from "./internal/streams/collectStream.ts"
import { codingsOf, decodeContent } from "./internal/content/content.ts"
import { messages, readOne } from "./internal/streams/messageReader.ts"
import { toSource } from "./internal/streams/source.ts"
import type { Leniency, Policy } from "./Policy.ts"

/** A request or a response. `E` is the failure of its source. */
export interface Message<out H extends Head.Head = Head.Head, out E = never> {
  readonly head: H
  readonly framing: Framing
  readonly body: Body<E>
  /** The leniencies that the head needed, once each. Those of the body arrive with its outcome. */
  readonly repairs: ReadonlyArray<Leniency>
  /** Whether another message may follow. It turns false if the body needs a repair that ends the connection. */
  readonly reusable: boolean
}

/** What reading a head can fail with, besides the failures of the source and of the strategy. */
export type HeadError = MalformedHead | UnexpectedEnd | LimitExceeded | SourceAborted

/** Options for reading requests. `S` is the failure of the policy's strategy. */
export interface Options<S = FramingError> {
  /** Default: `Policy.standard`. */
  readonly policy?: Policy<S> | undefined
  readonly drain?: DrainBudget | undefined
  /** Hears one event for each body. */
  readonly watcher?: Watcher | undefined
}

/** Options for reading responses. */
export interface ResponseOptions<S = FramingError> extends Options<S> {
  /** The method of the request that is answered. Only `"HEAD"` and `"CONNECT"` make a difference. */
  readonly requestMethod?: string | undefined
}

/**
 * The next request, or none at a clean end. Closing the scope settles its body. A failure aborts the source; an
 * interruption leaves it at the start of the head.
 */
export const readRequest = <E, S = FramingError>(
  source: ByteSource<E>,
  options?: Options<S>
): Effect.Effect<Option.Option<Message<Head.Request, E>>, E | NoInfer<S> | HeadError, Scope.Scope> =>
  readOne(toSource(source), "Request", options)

/** The next response, which may be an interim one, or none at a clean end. Otherwise like `readRequest`. */
export const readResponse = <E, S = FramingError>(
  source: ByteSource<E>,
  options?: ResponseOptions<S>
): Effect.Effect<Option.Option<Message<Head.Response, E>>, E | NoInfer<S> | HeadError, Scope.Scope> =>
  readOne(toSource(source), "Response", options)

/** What `requests` and `responses` can fail with. A fault in a body that no reader has met fails the next pull. */
export type StreamError = HeadError | MalformedChunk | MalformedTrailer

/**
 * The requests of a source, up to the first that is not `reusable`. Each pull settles the body before it, so read a
 * body while its message is the current one.
 *
 * ```ts
 * import { Stream } from "effect"
 * import { Body, type ByteSource, Message } from "effect-http1"
 *
 * const bodies = <E>(source: ByteSource.ByteSource<E>) =>
 *   Message.requests(source).pipe(Stream.mapEffect((request) => Body.text(request.body)))
 * ```
 */
export const requests = <E, S = FramingError>(
  source: ByteSource<E>,
  options?: Options<S>
): Stream.Stream<Message<Head.Request, E>, E | NoInfer<S> | StreamError> =>
  messages(toSource(source), "Request", options)

/** The responses of a source, interim ones included. Otherwise like `requests`. */
export const responses = <E, S = FramingError>(
  source: ByteSource<E>,
  options?: ResponseOptions<S>
): Stream.Stream<Message<Head.Response, E>, E | NoInfer<S> | StreamError> =>
  messages(toSource(source), "Response", options)

/**
 * The body with its transfer and content codings removed: gzip and deflate, and br and zstd where the runtime has
 * them. `Body.bytes` and `Body.text` collect it under the policy's limit.
 *
 * ```ts
 * import { Body, type Head, Message } from "effect-http1"
 *
 * const page = <E>(response: Message.Message<Head.Response, E>) => Body.text(Message.content(response))
 * ```
 */
export const content = <E>(
  self: Message<Head.Head, E>
): Stream.Stream<Uint8Array, E | BodyError | UnsupportedContentEncoding | MalformedContent> => {
  const body = toState(self.body)
  return derive(body, (data) => decodeContent(data, codingsOf(self), body.settings.policy.limits))
}
