// What a proxy tells our client beyond Effect's request. It travels in the context, which no middleware replaces.
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as UrlParams from "effect/http/UrlParams"
import type { Fields } from "../../Fields.ts"
import type * as Head from "../../Head.ts"
import type { Spelling } from "../outgoing/spelling.ts"

export interface Relay extends Spelling {
  /** The request's URL as the proxy made it. */
  readonly url: string
  /** The target as it was sent, which a URL parser would normalise. */
  readonly target: string
  readonly trailers: Effect.Effect<Fields> | undefined
  readonly onInterim: (head: Head.Response) => Effect.Effect<void>
}

export const CurrentRelay: Context.Reference<Relay | undefined> = /* @__PURE__ */ Context.Reference<Relay | undefined>(
  "effect-http1/CurrentRelay",
  { defaultValue: () => undefined }
)

/** Whether the request still has the proxy's Host, which may be its client's word. */
export const hasRelayedHost = (relay: Relay, request: HttpClientRequest): boolean =>
  request.headers.host === relay.shown.host

/** Middleware may change the proxy's request, and may send others of its own, as for a token. */
export const isRelayed = (relay: Relay, request: HttpClientRequest): boolean =>
  request.url === relay.url || hasRelayedHost(relay, request)

/** The exact target with the parameters that middleware has added, unless that has given the request another URL. */
export const exactTarget = ({ target, url }: Relay, request: HttpClientRequest): string | undefined => {
  if (request.url !== url) return undefined
  if (request.urlParams.params.length === 0) return target
  return `${target}${target.includes("?") ? "&" : "?"}${UrlParams.toString(request.urlParams)}`
}
