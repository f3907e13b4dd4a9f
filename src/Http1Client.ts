/**
 * Effect's `HttpClient` over any socket, with a bounded pool per origin. On Node, `effect-http1/node` has a ready layer.
 * This library's typed error is the `cause` of each `HttpClientError`.
 */
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as HttpClient from "effect/http/HttpClient"
import type { HttpClientError } from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import type * as Layer from "effect/Layer"
import type * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type { Socket, SocketError } from "effect/socket/Socket"
import type { DrainBudget } from "./Body.ts"
import type { TapEvent } from "./Connection.ts"
import type { Fields } from "./Fields.ts"
import type * as Head from "./Head.ts"
import * as internal from "./internal/httpClient/httpClient.ts"
import { detailsOf } from "./internal/httpClient/httpResponse.ts"
import {
  bodiesAborted,
  bodiesDrained,
  connectionsOpened,
  connectionsReused
} from "./internal/httpClient/clientMetrics.ts"
import * as requestTrailers from "./internal/httpClient/requestTrailers.ts"
import type { Leniency, Policy } from "./Policy.ts"

/** Where a request goes. An IPv6 `host` has no brackets. */
export interface Origin {
  readonly secure: boolean
  readonly host: string
  readonly port: number
  /** For TLS, the name to send and to verify in place of `host`. Set when a request's Host field gives another name. */
  readonly serverName?: string | undefined
}

/** Makes a socket to an origin, with TLS already set up if that is `secure`. The scope lasts as long as the connection. */
export type Connector<R = never> = (origin: Origin) => Effect.Effect<Socket, SocketError, R | Scope.Scope>

/** Options for a client. */
export interface Options {
  /** Default: `Policy.standard`. */
  readonly policy?: Policy<unknown> | undefined
  /** Also bounds how much of an unread body is read ahead. */
  readonly drain?: DrainBudget | undefined
  /** Connections per origin; further requests wait. Default: 256. */
  readonly maxConnections?: number | undefined
  /** How long an idle connection is kept, or less if the server's Keep-Alive field says so. Default: 4 s. */
  readonly keepAliveTimeout?: Duration.Input | undefined
  /** A connection takes no new request after this time, less up to a tenth at random. Default: none. */
  readonly maxConnectionAge?: Duration.Input | undefined
  /** How long an unread body over the drain budget keeps a connection that nobody else needs. Default: 60 s. */
  readonly unreadTimeout?: Duration.Input | undefined
  /** The time from the end of a request to the end of its response's head. Default: none. */
  readonly headTimeout?: Duration.Input | undefined
  /** The time without progress in a body or in a write. Default: none. */
  readonly idleTimeout?: Duration.Input | undefined
  /** Whether to send Accept-Encoding and undo content codings. Default: true. */
  readonly decompress?: boolean | undefined
  /** Sees the bytes as they are sent and received, secrets included. If it throws, no request is harmed. */
  readonly tap?: ((event: TapEvent) => void) | undefined
}

/** A client whose connections last until the scope closes. */
export const make = <R = never>(
  connect: Connector<R>,
  options: Options = {}
): Effect.Effect<HttpClient.HttpClient, never, R | Scope.Scope> => internal.makeOverSockets(connect, options)

/**
 * Provides `HttpClient`.
 *
 * ```ts
 * import { NodeSocket } from "@effect/platform-node"
 * import { Http1Client } from "effect-http1"
 *
 * const viaSidecar = Http1Client.layer(() => NodeSocket.makeNet({ host: "127.0.0.1", port: 15001 }))
 * ```
 */
export const layer = <R = never>(
  connect: Connector<R>,
  options?: Options
): Layer.Layer<HttpClient.HttpClient, never, Exclude<R, Scope.Scope>> =>
  HttpClient.layerMergedContext(make(connect, options)) as Layer.Layer<
    HttpClient.HttpClient,
    never,
    Exclude<R, Scope.Scope>
  >

/** What Effect's response leaves out. */
export interface Details {
  /** With the reason phrase, and the fields in wire order and letter case. */
  readonly head: Head.Response
  /** The 1xx responses that came first. */
  readonly interim: ReadonlyArray<Head.Response>
  /** The leniencies used so far: those of the head, and those of as much of the body as has been read. */
  readonly repairs: ReadonlyArray<Leniency>
  /** What was wrong with the end of the compressed data, once that has been read. `repairs` lists any of these as `missingFinalCrlf`. */
  readonly contentRepairs: ReadonlyArray<"missingChecksum" | "unfinishedStream" | "strayBytes">
  /** Finishes the body first. A body that had not been touched is collected, and stays readable. */
  readonly trailers: Effect.Effect<Fields, HttpClientError>
  /** After a 101, the connection as a plain socket. Reading this takes the connection out of the pool. */
  readonly tunnel: Option.Option<Socket>
}

/** The details of a response, or none if it came from another client. */
export const details = (response: HttpClientResponse): Option.Option<Details> =>
  Option.fromUndefinedOr(detailsOf(response))

/**
 * Sends trailers after a request's body, which makes the request chunked. Set the body first. The Effect runs when the
 * body has ended, and again for each retry. If it fails, or gives a field that may not be a trailer, the request is cut
 * and fails with an `EncodeError`. Another client layer sends the body without trailers.
 */
export const withTrailers: {
  <E>(trailers: Effect.Effect<Fields, E>): (self: HttpClientRequest) => HttpClientRequest
  <E>(self: HttpClientRequest, trailers: Effect.Effect<Fields, E>): HttpClientRequest
} = /* @__PURE__ */ dual(2, requestTrailers.withTrailers)

/** Counters over all clients, named `http1_client_connections_opened` and so on. */
export const metrics: {
  readonly connectionsOpened: Metric.Counter<number>
  readonly connectionsReused: Metric.Counter<number>
  readonly bodiesDrained: Metric.Counter<number>
  readonly bodiesAborted: Metric.Counter<number>
} = { connectionsOpened, connectionsReused, bodiesDrained, bodiesAborted }
