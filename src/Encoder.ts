/**
 * Writes messages. It owns the framing fields, and refuses any text that could end a line.
 */
import type * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { BodyLengthMismatch, InvalidMessage } from "./Errors.ts"
import type { Fields } from "./Fields.ts"
import type { Head, Version } from "./Head.ts"
import { toBytes } from "./internal/scan/text.ts"
import * as internal from "./internal/write/encode.ts"

/** A message to write. A Content-Length in the head declares the size of the body, and is checked against it. */
export interface Outgoing<out H extends Head = Head, out E = never, out R = never> {
  readonly head: H
  /** A string is written as UTF-8. */
  readonly body?: Uint8Array | string | Stream.Stream<Uint8Array, E, R> | undefined
  /** Trailers make the message chunked; HTTP/1.0 cannot carry them. An Effect runs after the body has ended. */
  readonly trailers?: Fields | Effect.Effect<Fields, E, R> | undefined
}

/** What a response needs to know of its request. */
export interface Options {
  /** A reply to `"HEAD"`, and a 2xx to `"CONNECT"`, has no body. */
  readonly requestMethod?: string | undefined
  /** A `"1.0"` peer gets a body of unknown length until close, not in chunks. */
  readonly peerVersion?: Version | undefined
}

/** What writing a message can fail with, besides the failure of its body. */
export type EncodeError = InvalidMessage | BodyLengthMismatch

/**
 * The wire bytes of a message: with a length when that is known, else chunked, or until close for an HTTP/1.0 peer.
 * A body that fails, or has another size than declared, is left unfinished, so the peer cannot take it for whole.
 *
 * ```ts
 * import { Encoder, Head } from "effect-http1"
 *
 * const wire = Encoder.encode({ head: Head.response({ status: 200, reason: "OK" }), body: "hi" })
 * // HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi
 * ```
 */
export const encode = <E = never, R = never>(
  message: Outgoing<Head, E, R>,
  options?: Options
): Stream.Stream<Uint8Array, E | EncodeError, R> =>
  Stream.suspend((): Stream.Stream<Uint8Array, E | EncodeError, R> => {
    const encoded = internal.encode(message, {
      requestMethod: options?.requestMethod,
      peerVersion: options?.peerVersion
    })
    if (Result.isFailure(encoded)) return Stream.fail(encoded.failure)
    const { first, rest } = encoded.success
    const start = Stream.fromArray(first.map(toBytes))
    return rest === undefined ? start : Stream.concat(start, Stream.map(rest, toBytes))
  })
