/**
 * Decodes whole messages without Effect's runtime: fill it with bytes, and ask for events until it needs more. It
 * accepts and refuses exactly what `Message` does.
 */
import type { Pipeable } from "effect/Pipeable"
import type * as Result from "effect/Result"
import type { NoInfer } from "effect/Types"
import type {
  FramingError,
  InvalidContentLength,
  LimitExceeded,
  MalformedChunk,
  MalformedHead,
  MalformedTrailer,
  UnexpectedEnd
} from "./Errors.ts"
import type { Fields } from "./Fields.ts"
import type { Framing } from "./Framing.ts"
import type * as Head from "./Head.ts"
import { EventParser } from "./internal/scan/eventParser.ts"
import { type Leniency, type Policy, standard } from "./Policy.ts"

declare const TypeId: unique symbol

/** The mutable state of one direction of a connection. `S` is the failure of the policy's strategy. */
export interface Parser<out H extends Head.Head = Head.Head, out S = FramingError> extends Pipeable {
  readonly [TypeId]: () => readonly [H, S]
}

/** Each message is a `Head`, any number of `Data` and an `End`. */
export type Event<H extends Head.Head = Head.Head> =
  | {
      readonly _tag: "Head"
      readonly head: H
      readonly framing: Framing
      /** The leniencies that the head needed. */
      readonly repairs: ReadonlyArray<Leniency>
    }
  | {
      readonly _tag: "Data"
      /** At least one, and none is empty. They stay valid, so they may be kept. */
      readonly pieces: readonly [Uint8Array, ...Array<Uint8Array>]
    }
  | {
      readonly _tag: "End"
      readonly trailers: Fields
      /** The leniencies that the chunks and trailers needed. */
      readonly repairs: ReadonlyArray<Leniency>
      /** Whether another message may follow. If not, `Done` comes next. */
      readonly reusable: boolean
    }
  | { readonly _tag: "NeedMore" }
  | {
      readonly _tag: "Done"
      /** The bytes after the last message that no earlier `Done` has given, such as the start of a tunnel. */
      readonly rest: Uint8Array
    }

/**
 * What `next` can fail with, besides the failure of the strategy. `InvalidContentLength` is also what a strategy of
 * your own gets for a length that is not a whole number from 0.
 */
export type ParseError =
  | MalformedHead
  | MalformedChunk
  | MalformedTrailer
  | UnexpectedEnd
  | LimitExceeded
  | InvalidContentLength

/** Options for parsing requests. */
export interface Options<S = FramingError> {
  /** Default: `Policy.standard`. */
  readonly policy?: Policy<S> | undefined
}

/** Options for parsing responses. */
export interface ResponseOptions<S = FramingError> extends Options<S> {
  /**
   * The method of the request that is answered. Only `"HEAD"` and `"CONNECT"` make a difference. A function gives each
   * response its own: it is called once for each final response, in order, and not for an interim one.
   */
  readonly requestMethod?: string | (() => string | undefined) | undefined
}

/**
 * A parser of requests.
 *
 * ```ts
 * import { Result } from "effect"
 * import { Parser } from "effect-http1"
 *
 * const parser = Parser.requests()
 * Parser.fill(parser, new TextEncoder().encode("GET / HTTP/1.1\r\nHost: a.test\r\n\r\n"))
 * const next = () => Result.getOrThrow(Parser.next(parser))._tag
 * console.log(next(), next(), next()) // prints: Head End NeedMore
 * ```
 */
export const requests = <S = FramingError>(options?: Options<S>): Parser<Head.Request, NoInfer<S>> =>
  fromState(new EventParser(options?.policy ?? (standard as Policy<S>), true, undefined))

/** A parser of responses. An interim response is a message like any other. */
export const responses = <S = FramingError>(options?: ResponseOptions<S>): Parser<Head.Response, NoInfer<S>> =>
  fromState(new EventParser(options?.policy ?? (standard as Policy<S>), false, options?.requestMethod))

/** Appends bytes without copying them. The caller must not change them afterwards. */
export const fill = (self: Parser<Head.Head, unknown>, bytes: Uint8Array): void => toState(self).fill(bytes)

/** Marks a clean end of the input. Do not call it after a reset, or a body that runs until close would pass for whole. */
export const end = (self: Parser<Head.Head, unknown>): void => toState(self).end()

/** The next event. Data that precedes a fault comes first, and after a failure every call gives that failure. */
export const next = <H extends Head.Head, S>(self: Parser<H, S>): Result.Result<Event<H>, S | ParseError> =>
  toState(self).next()

/**
 * Makes the current message the last, as when a server accepts its Upgrade: its `End` is not `reusable` if it is still
 * to come, and `Done` gives the bytes after it.
 */
export const stop = (self: Parser<Head.Head, unknown>): void => toState(self).stop()

const toState = <H extends Head.Head, S>(self: Parser<H, S>): EventParser<H, S> => self as unknown as EventParser<H, S>

const fromState = <H extends Head.Head, S>(self: EventParser<H, S>): Parser<H, S> => self as unknown as Parser<H, S>
