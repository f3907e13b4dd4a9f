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
  UnsolicitedResponse,
  UnsupportedContentEncoding
} from "./Errors.ts"
import type { Framing } from "./Framing.ts"
import type * as Head from "./Head.ts"
import * as paired from "./internal/streams/exchanges.ts"
import { codingsOf, contentOf } from "./internal/content/content.ts"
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
 * The next request, or none at a clean end. Closing the scope settles its body. A failure aborts the source. An
 * interruption leaves it at the start of the head, or aborts it if the message was only waiting for the watcher.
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
 * The requests of a source, up to the first that is not `reusable`. Combinators may pull ahead: a pull waits for a
 * reader in another fiber that is at work on the body before it, and keeps a body that nobody has begun for its first
 * reader, within the drain budget. A pull from the reader's own fiber drains the rest.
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

/** A request with all that answered it. `E` is the failure of the two sources. */
export interface Exchange<out E = never> {
  readonly request: Message<Head.Request, E>
  /** The 1xx responses that came first. A 101 is not among them: it is final. */
  readonly interim: ReadonlyArray<Message<Head.Response, E>>
  /** The final response, or none if the responses ended before it. */
  readonly response: Option.Option<Message<Head.Response, E>>
  /** After a 101, or a 2xx to CONNECT: all the bytes that follow in each direction. This exchange is then the last. */
  readonly tunnel: Option.Option<{
    readonly fromClient: Stream.Stream<Uint8Array, E | SourceAborted>
    readonly fromServer: Stream.Stream<Uint8Array, E | SourceAborted>
  }>
}

/** What `exchanges` can fail with, besides the failures of the sources and of the strategy. */
export type ExchangeError = StreamError | UnsolicitedResponse

/**
 * Pairs the two directions of a capture, and reads on past messages that are not `reusable`. The two bodies of an
 * exchange can be read in either order. One that is left unread is drained whatever its size, and a fault in it fails
 * the next pull.
 *
 * ```ts
 * import { Option, Stream } from "effect"
 * import { type ByteSource, Message } from "effect-http1"
 *
 * const log = <E>(sent: ByteSource.ByteSource<E>, received: ByteSource.ByteSource<E>) =>
 *   Stream.map(Message.exchanges(sent, received), ({ request, response }) =>
 *     `${request.head.target} ${Option.isSome(response) ? response.value.head.status : "unanswered"}`
 *   )
 * ```
 */
export const exchanges = <E1, E2, S = FramingError>(
  requests: ByteSource<E1>,
  responses: ByteSource<E2>,
  options?: Options<S>
): Stream.Stream<Exchange<E1 | E2>, E1 | E2 | NoInfer<S> | ExchangeError> =>
  paired.exchanges(toSource<E1 | E2>(requests), toSource<E1 | E2>(responses), options)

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
): Stream.Stream<Uint8Array, E | BodyError | UnsupportedContentEncoding | MalformedContent> =>
  contentOf(self, codingsOf(self))
