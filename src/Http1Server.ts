/**
 * What this library's `HttpServer` adds to Effect's requests. The layer itself is `NodeHttp1Server`, in
 * `effect-http1/node`.
 */
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type { HttpServerError } from "effect/http/HttpServerError"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import * as Latch from "effect/Latch"
import type * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import type { Fields } from "./Fields.ts"
import type * as Head from "./Head.ts"
import { DETAILS } from "./internal/httpServer/details.ts"
import {
  connectionsAccepted,
  connectionsOpen,
  connectionsRefused,
  requestsRefused
} from "./internal/httpServer/serverMetrics.ts"
import { ShutdownSignal } from "./internal/httpServer/shutdownSignal.ts"
import { copyOf } from "./internal/outgoing/attachments.ts"
import { addTrailers } from "./internal/outgoing/trailers.ts"
import type { Leniency } from "./Policy.ts"

/** What Effect's request leaves out. This library's typed error is the `cause` of each `HttpServerError`. */
export interface Details {
  /** As it arrived: with the version, the target, and every field in wire order and letter case. */
  readonly head: Head.Request
  /** The leniencies used so far: those of the head, and those of as much of the body as has been read. */
  readonly repairs: ReadonlyArray<Leniency>
  /** Finishes the body first. A body that had not been touched is collected, and stays readable. */
  readonly trailers: Effect.Effect<Fields, HttpServerError>
  /** Sends a 1xx response, such as 103 Early Hints, before the reply. An HTTP/1.0 client gets none. */
  readonly sendInterim: (head: Head.Response) => Effect.Effect<void, HttpServerError>
}

/**
 * The details of a request, or none if it came from another server.
 *
 * ```ts
 * import { Option } from "effect"
 * import { Fields, Http1Server } from "effect-http1"
 * import type { HttpServerRequest } from "effect/http"
 *
 * const viaLines = (request: HttpServerRequest.HttpServerRequest) =>
 *   Option.map(Http1Server.details(request), ({ head }) => Fields.getAll(head.fields, "via"))
 * ```
 */
export const details = (request: HttpServerRequest): Option.Option<Details> =>
  Option.fromUndefinedOr((request as { readonly [DETAILS]?: Details })[DETAILS])

/**
 * Sends trailers after a response's body, which makes the response chunked. Set the body first. The Effect runs when the
 * body has ended. If it fails, or gives a field that may not be a trailer, the response is cut. It does not run where
 * trailers cannot go: to an HTTP/1.0 client, in a reply to HEAD, with a 204, 205 or 304, or under another server layer.
 */
export const withTrailers: {
  <E>(trailers: Effect.Effect<Fields, E>): (self: HttpServerResponse) => HttpServerResponse
  <E>(self: HttpServerResponse, trailers: Effect.Effect<Fields, E>): HttpServerResponse
} = /* @__PURE__ */ dual(2, (self: HttpServerResponse, trailers: Effect.Effect<Fields, unknown>) =>
  Object.assign(copyOf(self), { body: addTrailers(self.body, trailers) })
)

/**
 * In a handler: completes when shutdown starts, after any `shutdownDelay`. Under another server it never completes.
 *
 * ```ts
 * import { Stream } from "effect"
 * import { Http1Server } from "effect-http1"
 * import { HttpServerResponse } from "effect/http"
 *
 * const events = (source: Stream.Stream<Uint8Array>) =>
 *   HttpServerResponse.stream(Stream.interruptWhen(source, Http1Server.awaitShutdown), { contentType: "text/event-stream" })
 * ```
 */
export const awaitShutdown: Effect.Effect<void> = /* @__PURE__ */ Effect.withFiber(
  (fiber) => fiber.getRef(ShutdownSignal)?.stopping.await ?? Effect.never
)

/**
 * In a handler: whether the app has been told to shut down, which is already so during `shutdownDelay`.
 *
 * ```ts
 * import { Effect } from "effect"
 * import { Http1Server } from "effect-http1"
 * import { HttpServerResponse } from "effect/http"
 *
 * const ready = Effect.map(Http1Server.isDraining, (isDraining) => HttpServerResponse.empty({ status: isDraining ? 503 : 204 }))
 * ```
 */
export const isDraining: Effect.Effect<boolean> = /* @__PURE__ */ Effect.withFiber((fiber) => {
  const signals = fiber.getRef(ShutdownSignal)
  return Effect.succeed(signals !== undefined && Latch.isOpen(signals.draining))
})

/** Metrics over all servers, named `http1_server_connections_accepted` and so on. */
export const metrics: {
  readonly connectionsAccepted: Metric.Counter<number>
  readonly connectionsOpen: Metric.Gauge<number>
  /** Those over `maxConnections`, those whose PROXY header or TLS handshake failed, and those that Node failed to accept. */
  readonly connectionsRefused: Metric.Counter<number>
  /** Requests with a malformed, oversized or late head or body, by the status for that fault. */
  readonly requestsRefused: Metric.Frequency
} = { connectionsAccepted, connectionsOpen, connectionsRefused, requestsRefused }
