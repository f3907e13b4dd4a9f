// The function under each of our clients. Effect's wrapper around it adds a span, an abort signal and entries in weak
// tables, which together cost a proxy over a quarter of its CPU. A proxy that needs none of them calls the function itself.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as HttpClient from "effect/http/HttpClient"
import type { HttpClientError } from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import { CurrentRedactedNames } from "effect/http/UrlParams"
import * as Layer from "effect/Layer"
import { settingsOf } from "./clientMetrics.ts"

/** Without a signal, the caller must read the response or give it up. */
export type Send = (
  request: HttpClientRequest,
  url: URL,
  signal: AbortSignal | undefined,
  fiber: Fiber.Fiber<unknown, unknown>
) => Effect.Effect<HttpClientResponse, HttpClientError>

const senders = /* @__PURE__ */ new WeakMap<HttpClient.HttpClient, Send>()

/** Only the wrapper tells errors which further parameters of a URL are secret. */
const redactsMore = (context: Context.Context<never>): boolean =>
  Context.get(context, CurrentRedactedNames) !== Context.get(Context.empty(), CurrentRedactedNames)

export const clientOver = (send: Send): HttpClient.HttpClient => {
  const client = HttpClient.make(send)
  senders.set(client, send)
  return client
}

/** Effect's `layerMergedContext`, whose client is a new one and must lead to the same function. */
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

/** Undefined for another client, and for ours once middleware has been added to it. */
export const senderOf = (client: HttpClient.HttpClient, fiber: Fiber.Fiber<unknown, unknown>): Send | undefined =>
  redactsMore(fiber.context) ? undefined : senders.get(client)
