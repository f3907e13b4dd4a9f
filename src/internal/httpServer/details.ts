// Apart from the request's class, so that importing `Http1Server` does not load Effect's server modules.
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { ServerCall } from "./serverCall.ts"

export const DETAILS: unique symbol = Symbol("details")

/** Undefined for another server's request, and for one that middleware has wrapped. */
export const callOf = (request: HttpServerRequest): ServerCall | undefined =>
  DETAILS in request ? (request.source as ServerCall) : undefined
