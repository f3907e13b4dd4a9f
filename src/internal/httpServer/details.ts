// What our requests carry beyond Effect's type. It stands apart from their class, so that importing `Http1Server` or
// `Http1Proxy` does not load Effect's server modules.
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { ServerCall } from "./serverCall.ts"

export const DETAILS: unique symbol = Symbol("details")
export const CALL: unique symbol = Symbol("call")
export const HAS_NEW_HEADERS: unique symbol = Symbol("hasNewHeaders")

interface Ours {
  readonly [CALL]?: ServerCall
  readonly [HAS_NEW_HEADERS]?: boolean
}

/** Undefined for another server's request, and for one that middleware has wrapped. */
export const callOf = (request: HttpServerRequest): ServerCall | undefined => (request as Ours)[CALL]

/** Whether middleware may have set headers on one of our requests, even to the values that they had. */
export const hasNewHeaders = (request: HttpServerRequest): boolean => (request as Ours)[HAS_NEW_HEADERS] === true
