// The function under each of our clients, and its two callers: Effect's `HttpClient`, and a proxy's `sendRelay`.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as HttpClient from "effect/http/HttpClient"
import type { HttpClientError } from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import { CurrentRedactedNames } from "effect/http/UrlParams"
import * as Layer from "effect/Layer"
import * as Tracer from "effect/Tracer"
import { settingsOf } from "./clientMetrics.ts"
import { ownResponse } from "./httpResponse.ts"
import type { Relay } from "./relay.ts"
import { executeRelay, relayOf } from "./relayMiddleware.ts"

type Send = (
  request: HttpClientRequest,
  url: URL,
  signal: AbortSignal | undefined,
  fiber: Fiber.Fiber<unknown, unknown>,
  relay: Relay | undefined
) => Effect.Effect<HttpClientResponse, HttpClientError>

/** The clients of ours that have no middleware. */
const senders = /* @__PURE__ */ new WeakMap<HttpClient.HttpClient, Send>()

/** Only the wrapper of `HttpClient.make` tells errors which further parameters of a URL are secret. */
const redactsMore = (context: Context.Context<never>): boolean =>
  Context.get(context, CurrentRedactedNames) !== Context.get(Context.empty(), CurrentRedactedNames)

/** Any response may reach a proxy, since middleware can answer with one to a request of its own. */
const noteGiven = (response: HttpClientResponse): HttpClientResponse => {
  ownResponse(response)?.leavesAs(response)
  return response
}

export const clientOver = (send: Send): HttpClient.HttpClient => {
  const client = HttpClient.transformResponse(
    HttpClient.make((request, url, signal, fiber) => send(request, url, signal, fiber, relayOf(request))),
    Effect.map(noteGiven)
  )
  senders.set(client, send)
  return client
}

/** Effect's `layerMergedContext`, which also enters the client that it makes in `senders`. */
export const layerOf = <R>(
  make: Effect.Effect<HttpClient.HttpClient, never, R>
): Layer.Layer<HttpClient.HttpClient, never, R> =>
  Layer.effect(
    HttpClient.HttpClient,
    Effect.contextWith((context: Context.Context<never>) =>
      Effect.map(make, (client) => {
        const merged = HttpClient.transformResponse(client, (response) =>
          Effect.updateContext(response, (input: Context.Context<never>) => Context.merge(context, input))
        )
        // Without the merge, metrics would miss a registry or attributes that only this layer was given.
        if (!redactsMore(context) && settingsOf(context).mapUnsafe.size === 0) senders.set(merged, senders.get(client)!)
        return merged
      })
    )
  )

/**
 * A proxy's one way into the client in its context. The response is the proxy's until it has read it or called `giveUp`,
 * whichever way the request went. Effect's abort signal only ends the responses that middleware drops.
 *
 * The wrapper of `HttpClient.make` adds that signal, a span and entries in weak tables, which cost a proxy over a quarter
 * of its CPU. It is left out where none of them would be used.
 */
export const sendRelay = (
  request: HttpClientRequest,
  relay: Relay,
  origin: URL,
  fiber: Fiber.Fiber<unknown, unknown>
): Effect.Effect<HttpClientResponse, HttpClientError> => {
  const client = Context.getUnsafe(fiber.context, HttpClient.HttpClient)
  // A span would replace the caller's traceparent with its own, and under Effect's default tracer nobody records that span.
  const isTraced = fiber.getRef(Tracer.Tracer) !== Tracer.nativeTracer
  const send = isTraced || redactsMore(fiber.context) ? undefined : senders.get(client)
  const sent = send?.(request, origin, undefined, fiber, relay) ?? executeRelay(client, request, relay, isTraced)
  return Effect.onExitPrimitive(sent, (exit) => {
    relay.custody.settle(exit._tag === "Success" ? ownResponse(exit.value)?.parts().lease : undefined)
    return undefined
  })
}

/** Gives up what has not been read of a response from `sendRelay`. Another client does that when it is collected. */
export const giveUp = (response: HttpClientResponse): Effect.Effect<void> =>
  Effect.suspend(() => {
    const own = ownResponse(response)
    own?.parts().lease.giveUp("its proxy has answered without it")
    // Until an accessor of its wrapper has run, Effect keeps the abort signal, to fire when the response is collected.
    // That signal leads through the relay to the response, so neither would ever be. `upgrade` reads no data.
    return own === undefined || own === response ? Effect.void : Effect.ignore(response.upgrade)
  })
