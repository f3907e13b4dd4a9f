// Takes a proxy's request through a client that has middleware or a tracer, or is not ours.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import type { HttpClient } from "effect/http/HttpClient"
import type { HttpClientError } from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import * as Option from "effect/Option"
import { TracerEnabled } from "effect/References"
import { attach, attachmentsOf, shallowCopy } from "../outgoing/attachments.ts"
import { Hidden } from "../streams/hidden.ts"
import type { Relay } from "./relay.ts"

const RELAY: unique symbol = Symbol("relay")

type Fragment = Option.Option<string> & { readonly [RELAY]?: Hidden<Relay> }

const ProxiedHost = /* @__PURE__ */ Context.Reference<string | undefined>("effect-http1/ProxiedHost", {
  defaultValue: () => undefined
})

declare module "../outgoing/attachments.ts" {
  interface Attachments {
    /** Hidden, because its fields hold credentials. */
    readonly relay?: Hidden<Relay> | undefined
  }
}

/**
 * Call this before app code is given the proxy's own `request`, which this changes. That code may send a copy later and in
 * any context, so only the request can tell what it is. A new URL keeps its body, and a new body keeps its empty fragment.
 */
export const attachRelay = (request: HttpClientRequest, relay: Relay): void => {
  const hidden = new Hidden(relay)
  const hash: Fragment = Object.assign(shallowCopy(Option.none<string>()), { [RELAY]: hidden })
  attach(request.body, { ...attachmentsOf(request.body), relay: hidden })
  Object.assign(request, { hash })
}

/** The relay of which `request` is a copy, if it is one. */
export const relayOf = ({ body, hash }: HttpClientRequest): Relay | undefined =>
  (attachmentsOf(body)?.relay ?? (hash as Fragment)[RELAY])?.value

/** The Host of the request that is being proxied, which middleware may have put in a request of its own. */
export const proxiedHost = (fiber: Fiber<unknown, unknown>): string | undefined => fiber.getRef(ProxiedHost)

/** For app code that is given the proxy's request. A copy with both a new URL object and a new body has no trace of `relay`. */
export const withProxiedHost = <A, E, R>(effect: Effect.Effect<A, E, R>, relay: Relay): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, ProxiedHost, relay.shown.host)

export const executeRelay = (
  client: HttpClient,
  request: HttpClientRequest,
  relay: Relay,
  isTraced: boolean
): Effect.Effect<HttpClientResponse, HttpClientError> => {
  attachRelay(request, relay)
  // A status that the app's client takes for an error is still the upstream's answer.
  const sent = Effect.catch(client.execute(request), (error) =>
    error.reason?._tag === "StatusCodeError" ? Effect.succeed(error.reason.response) : Effect.fail(error)
  )
  const guarded = withProxiedHost(sent, relay)
  return isTraced ? guarded : Effect.provideService(guarded, TracerEnabled, false)
}
