/**
 * Where a body ends: pure, total functions from a head to a `Result`.
 */
import type * as Result from "effect/Result"
import type { NoInfer } from "effect/Types"
import type {
  ChunkedNotAllowed,
  FramingError,
  InvalidContentLength,
  MisplacedChunked,
  MultipleContentLengths,
  UnsupportedTransferEncoding
} from "./Errors.ts"
import type { Head } from "./Head.ts"
import * as internal from "./internal/scan/framing.ts"
import * as httpCore from "./internal/scan/httpCore.ts"
import { Repairs } from "./internal/scan/repairs.ts"
import * as standard from "./internal/scan/rfc9112.ts"
import type { Policy } from "./Policy.ts"

/**
 * How a body is delimited. `codings` lists the transfer codings left on the bytes, in the order they were applied.
 * After a `Tunnel` head there is no body: the bytes that follow belong to another protocol.
 */
export type Framing =
  | { readonly _tag: "Empty" }
  | { readonly _tag: "Length"; readonly length: number }
  | { readonly _tag: "Chunked"; readonly codings: ReadonlyArray<string> }
  | { readonly _tag: "UntilClose"; readonly codings: ReadonlyArray<string> }
  | { readonly _tag: "Tunnel" }

/** Reads a head's fields and says how its body is delimited. Any function of this type can be a policy's strategy. */
export type Strategy<E> = (head: Head) => Result.Result<Framing, E>

/** All that the HttpCore strategies need of a head. */
export type FramingHead = Pick<Head, "version" | "fields">

/**
 * Applies what no field overrides (the status, the request's method, a request with no framing field), and then asks
 * the policy's strategy.
 *
 * ```ts
 * import { Framing, Head } from "effect-http1"
 *
 * const head = Head.response({ status: 200, fields: [["Content-Length", "5"]] })
 * Framing.determine(head) // Result.succeed({ _tag: "Length", length: 5 })
 * Framing.determine(head, { requestMethod: "HEAD" }) // Result.succeed({ _tag: "Empty" })
 * ```
 */
export const determine = <E = FramingError>(
  head: Head,
  options?: { readonly requestMethod?: string | undefined; readonly policy?: Policy<E> | undefined }
): Result.Result<Framing, NoInfer<E>> => {
  const repairs = options?.policy && new Repairs(options.policy, head._tag === "Request")
  return internal.determine(head, options?.requestMethod, repairs) as Result.Result<Framing, E>
}

/**
 * The default: RFC 9112 section 6.3 over all field lines, refusing every ambiguity. It is the one strategy that a
 * policy's framing leniencies apply to.
 */
export const rfc9112: Strategy<FramingError> = standard.rfc9112

/**
 * Apache HttpCore 4.0's strict strategy: the first Transfer-Encoding must be exactly chunked or identity, and wins over
 * the first Content-Length. It accepts heads that RFC 9112 forbids; such a message is never reusable.
 */
export const strict: (
  head: FramingHead
) => Result.Result<Framing, UnsupportedTransferEncoding | ChunkedNotAllowed | InvalidContentLength> = httpCore.strict

/**
 * Apache HttpCore 4.0's lax strategy, which never fails: chunked if that ends the first Transfer-Encoding, or without
 * that field the last Content-Length that parses, and otherwise until close.
 */
export const lax: (head: FramingHead) => Result.Result<Framing, never> = httpCore.lax

/**
 * `lax` with HttpCore's option. With `strictTransferEncoding`, unknown codings, a misplaced chunked, and repeated or
 * unparsable lengths fail.
 */
export function laxWith(options: { readonly strictTransferEncoding?: false | undefined }): typeof lax
export function laxWith(options: {
  readonly strictTransferEncoding?: boolean | undefined
}): (
  head: FramingHead
) => Result.Result<
  Framing,
  UnsupportedTransferEncoding | MisplacedChunked | InvalidContentLength | MultipleContentLengths
>
export function laxWith(options: {
  readonly strictTransferEncoding?: boolean | undefined
}): typeof httpCore.checkedLax {
  return options.strictTransferEncoding ? httpCore.checkedLax : lax
}
