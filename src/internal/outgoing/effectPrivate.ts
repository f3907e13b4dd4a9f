// The private parts of Effect's HTTP modules that we use. Each is checked first, and its comment says what happens without it.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Headers } from "effect/http/Headers"
import type { HttpBody } from "effect/http/HttpBody"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import type { PreResponseHandler } from "effect/http/HttpEffect"
import { empty, type HttpServerResponse, type Options, setBody, setHeaders } from "effect/http/HttpServerResponse"
import { hasProperty, isObject } from "effect/Predicate"

interface RequestState {
  preResponseHandler: PreResponseHandler | undefined
  readonly redactedPath?: unknown
}

const CurrentState = /* @__PURE__ */ Context.Service<RequestState>("effect/http/HttpEffect/CurrentRequestState")
const RequestScope = /* @__PURE__ */ Context.Service<unknown>("effect/http/HttpClient/RequestScope")

/**
 * Applies `change` to the current request's response, after middleware. False if that cannot be arranged. `HttpEffect` has
 * a public way, but its module would load the multipart parser for everyone who imports this library.
 */
export const beforeSending = (
  context: Context.Context<never>,
  change: (response: HttpServerResponse) => HttpServerResponse
): boolean => {
  const state = Context.getOrUndefined(context, CurrentState)
  if (!hasProperty(state, "preResponseHandler")) return false
  const earlier = state.preResponseHandler
  state.preResponseHandler = (request, response) =>
    Effect.mapEager(earlier?.(request, response) ?? Effect.succeed(response), change)
  return true
}

/** Gives a test of whether the running fiber serves a request other than `context`'s. If that cannot be seen, it says no. */
export const servesAnother = (context: Context.Context<never>): (() => boolean) => {
  const own = Context.getOrUndefined(context, CurrentState)
  return () => {
    const state = Context.getOrUndefined(Fiber.getCurrent()?.context ?? context, CurrentState)
    return state !== undefined && state !== own
  }
}

/** Whether the current route has `redactedParams`. A state of an unknown shape counts as yes, so that no secret is logged. */
export const hasSecretPath = (context: Context.Context<never>): boolean => {
  const state = Context.getOrUndefined(context, CurrentState)
  return state !== undefined && (!("redactedPath" in state) || state.redactedPath !== undefined)
}

/**
 * A new response with exactly these headers. The public functions, which are the fallback, copy the headers twice, and add
 * the body's type and length where the headers have none.
 */
export const exactResponse = (head: Options.WithContent, headers: Headers, body: HttpBody): HttpServerResponse => {
  const response = empty(head)
  const isPlain = Object.hasOwn(response, "headers") && Object.hasOwn(response, "body") && !Object.isFrozen(response)
  return isPlain ? Object.assign(response, { headers, body }) : setHeaders(setBody(response, body), headers)
}

/** Whether `HttpClient.withScope` is in force. If that cannot be seen, an upload may outlast the scope of its request. */
export const hasRequestScope = (context: Context.Context<never>): boolean =>
  Context.getOrUndefined(context, RequestScope) !== undefined

/** A client's own response, inside the wrappers of `HttpClient.make`. A wrapper that cannot be opened is returned as it is. */
const unwrapped = (response: object): object =>
  hasProperty(response, "original") && isObject(response.original) ? unwrapped(response.original) : response

/** The Set-Cookie lines that Effect's clients on undici and node:http have read, if they can be found. */
export const rawCookieLines = (response: HttpClientResponse): ReadonlyArray<string> | undefined => {
  const { source } = unwrapped(response) as { readonly source?: { readonly headers?: Record<string, unknown> } }
  const lines = source?.headers?.["set-cookie"]
  return lines === undefined ? undefined : [lines].flat().map(String)
}
