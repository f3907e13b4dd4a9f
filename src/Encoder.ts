/**
 * Turns a message into the bytes that go on the wire. The encoder sets Content-Length and Transfer-Encoding itself, and
 * refuses any text that could end a line, so that a value cannot inject a header.
 *
 * @module
 * @since 0.1.0
 */
import type * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { BodyLengthMismatch, InvalidMessage } from "./Errors.ts"
import type { Fields } from "./Fields.ts"
import type { Head, Version } from "./Head.ts"
import { toBytes } from "./internal/scan/text.ts"
import * as internal from "./internal/write/encode.ts"

/**
 * A message to write. `E` and `R` are the errors and the services of its body and trailers.
 *
 * @category models
 * @since 0.1.0
 */
export interface Outgoing<out H extends Head = Head, out E = never, out R = never> {
  /** The start line and the header fields. A Content-Length here declares the size of the body, and is checked. */
  readonly head: H
  /** The data. A string is written as UTF-8. Default: no body. */
  readonly body?: Uint8Array | string | Stream.Stream<Uint8Array, E, R> | undefined
  /**
   * Fields to send after the body, or an Effect that gives them once the body has ended. They make the message chunked.
   * HTTP/1.0 cannot carry them. Default: none.
   */
  readonly trailers?: Fields | Effect.Effect<Fields, E, R> | undefined
}

/**
 * What `Encoder.encode` needs to know about the request that a response answers.
 *
 * @category options
 * @since 0.1.0
 */
export interface Options {
  /**
   * The request's method. A response to `"HEAD"`, and a 2xx to `"CONNECT"`, is written without a body. Default: a
   * method other than those two.
   */
  readonly requestMethod?: string | undefined
  /**
   * The request's version. For `"1.0"`, a body of unknown length is not chunked, and ends when you close the
   * connection. Default: `"1.1"`.
   */
  readonly peerVersion?: Version | undefined
}

/**
 * What writing a message can fail with, besides the errors of its body.
 *
 * @category errors
 * @since 0.1.0
 */
export type EncodeError = InvalidMessage | BodyLengthMismatch

/**
 * Streams the wire bytes of a message. A body of known length gets a Content-Length. Any other is chunked, or for an
 * HTTP/1.0 peer runs until the connection closes.
 *
 * If the body fails, or its size differs from the declared one, the message is left unfinished, so that the peer cannot
 * mistake it for a whole one.
 *
 * **Example** (Writing a response)
 *
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { Encoder, Head } from "effect-http1"
 *
 * const wire = Encoder.encode({ head: Head.response({ status: 200, reason: "OK" }), body: "hi" })
 * const text = await Effect.runPromise(Stream.mkString(Stream.decodeText(wire)))
 * console.log(JSON.stringify(text)) // prints: "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi"
 * ```
 *
 * @category encoding
 * @since 0.1.0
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
