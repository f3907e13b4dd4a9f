// Our errors as Effect's, whose reasons are closed unions. Each answers with the status that `Connection.serve` gives.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { MaxBodySize } from "effect/http/HttpIncomingMessage"
import { HttpServerError, InternalError, RequestParseError } from "effect/http/HttpServerError"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as Respondable from "effect/http/HttpServerRespondable"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import { blameMaxBodySize, chainCauses } from "../link/causes.ts"
import { statusFor } from "../server/refusals.ts"

export const described = (cause: unknown): { readonly cause: unknown; readonly description?: string } => {
  if (!(cause instanceof Error)) return { cause }
  chainCauses(cause)
  return { cause, description: cause.message }
}

/** Bodies are read under the `MaxBodySize` of the fiber that also meets their errors. */
export const withOption = (cause: unknown): unknown => blameMaxBodySize(cause, Fiber.getCurrent()?.getRef(MaxBodySize))

/** Effect's errors know 400 and 413, but not the 408 of a stalled body or the 500 of one that was read twice. */
export const answering = <E extends object>(cause: unknown, make: (reason: "Parse" | "BodyTooLarge") => E): E => {
  const status = statusFor(cause, "body") ?? 400
  const value = (): Effect.Effect<unknown> => Effect.succeed(HttpServerResponse.empty({ status }))
  return Object.defineProperty(make(status === 413 ? "BodyTooLarge" : "Parse"), Respondable.symbol, { value })
}

export const readError = (request: HttpServerRequest, cause: unknown): HttpServerError =>
  new HttpServerError({
    reason: answering(cause, (reason) => new RequestParseError({ request, reason, ...described(withOption(cause)) }))
  })

/** The app asked for something that cannot be written. */
export const internalError = (request: HttpServerRequest, cause: unknown): HttpServerError =>
  new HttpServerError({ reason: new InternalError({ request, ...described(cause) }) })
