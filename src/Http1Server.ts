/**
 * What this library's `HttpServer` adds to Effect's requests. The layer itself is `NodeHttp1Server`, in
 * `effect-http1/node`.
 */
import type * as Effect from "effect/Effect"
import type { HttpServerError } from "effect/http/HttpServerError"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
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
} from "./internal/httpServer/metrics.ts"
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

/** Metrics over all servers, named `http1_server_connections_accepted` and so on. */
export const metrics: {
  readonly connectionsAccepted: Metric.Counter<number>
  readonly connectionsOpen: Metric.Gauge<number>
  /** Those over `maxConnections`, those whose TLS handshake failed, and those that the system could not accept. */
  readonly connectionsRefused: Metric.Counter<number>
  /** Requests with a malformed, oversized or late head or body, by the status for that fault. */
  readonly requestsRefused: Metric.Frequency
} = { connectionsAccepted, connectionsOpen, connectionsRefused, requestsRefused }
