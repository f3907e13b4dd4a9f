// Runs Effect's requests on pooled connections.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as HttpClient from "effect/http/HttpClient"
import { EncodeError, HttpClientError, InvalidUrlError, TransportError } from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as Scope from "effect/Scope"
import type { SocketError } from "effect/socket/Socket"
import type { Response } from "../../Connection.ts"
import type { Connector, Options } from "../../Http1Client.ts"
import { ClientConnection } from "../client/client.ts"
import { toOutgoing } from "./httpRequest.ts"
import { describe, Http1Response } from "./httpResponse.ts"
import { PooledExchange } from "./lease.ts"
import * as metrics from "./metrics.ts"
import { Pool, type PoolSettings, SHUT_DOWN, shutDown, type Ticket } from "./pool.ts"
import { prepare, type Prepared } from "../client/prepare.ts"
import { SocketTransport } from "../link/socketTransport.ts"
import { toMillis } from "../link/timers.ts"
import { isIdempotent } from "../protocol/asked.ts"

const DEFAULT_MAX_CONNECTIONS = 256

/** Under the 5 s after which Node and Apache close an idle connection. */
const DEFAULT_KEEP_ALIVE_MILLIS = 4000

const DEFAULT_UNREAD_MILLIS = 60_000

interface Call {
  readonly request: HttpClientRequest
  readonly url: URL
  readonly signal: AbortSignal
  readonly context: Context.Context<never>
}

const encodeError = (request: HttpClientRequest, cause: unknown): HttpClientError =>
  new HttpClientError({ reason: new EncodeError({ request, ...describe(cause) }) })

class Client {
  private readonly pools = new Map<string, Pool>()
  private readonly connect: Connector<never>
  private readonly options: Options
  private readonly decompress: boolean
  private readonly settings: PoolSettings
  private readonly scope: Scope.Scope
  private readonly context: Context.Context<never>
  private isClosed = false

  constructor(connect: Connector<never>, options: Options, context: Context.Context<Scope.Scope>) {
    const maxConnections = options.maxConnections ?? DEFAULT_MAX_CONNECTIONS
    this.connect = connect
    this.options = options
    this.decompress = options.decompress !== false
    this.context = context
    this.scope = Scope.forkUnsafe(Context.get(context, Scope.Scope), "parallel")
    this.settings = {
      maxConnections: maxConnections >= 1 ? Math.floor(maxConnections) : 1,
      keepAliveMillis: toMillis(options.keepAliveTimeout, DEFAULT_KEEP_ALIVE_MILLIS),
      unreadMillis: toMillis(options.unreadTimeout, DEFAULT_UNREAD_MILLIS),
      clock: Context.get(context, Clock.Clock),
      fork: Effect.runForkWith(context)
    }
  }

  close(): void {
    this.isClosed = true
    for (const pool of this.pools.values()) pool.close()
  }

  execute(call: Call): Effect.Effect<Http1Response, HttpClientError> {
    const { request, url } = call
    if (url.protocol !== "http:" && url.protocol !== "https:") {
      const description = `the scheme ${url.protocol} is not http: or https:`
      return new HttpClientError({ reason: new InvalidUrlError({ request, description }) })
    }
    const prepared = Effect.flatMap(toOutgoing(request, url, this.decompress), (outgoing) =>
      Effect.fromResult(prepare(outgoing))
    )
    return Effect.matchEffect(prepared, {
      onFailure: (cause) => encodeError(request, cause),
      onSuccess: (encoded) => this.attempt(call, encoded, false)
    })
  }

  private attempt(call: Call, prepared: Prepared, isRetry: boolean): Effect.Effect<Http1Response, HttpClientError> {
    const { context, request, signal, url } = call
    let claim: { readonly pool: Pool; readonly ticket: Ticket } | undefined
    let lease: PooledExchange | undefined

    const run = Effect.suspend((): Effect.Effect<Response, unknown> => {
      if (this.isClosed) return shutDown()
      const pool = this.poolFor(url.origin)
      const ticket = pool.join(isRetry)
      claim = { pool, ticket }
      const start = (connection: ClientConnection): Effect.Effect<Response, unknown> => {
        claim = undefined
        lease = new PooledExchange(pool, connection, prepared, context)
        return lease.exchange.start(context)
      }
      return Effect.flatMap(pool.awaitGrant(ticket), (grant) =>
        grant === "room" ? Effect.flatMap(this.open(call, pool, ticket), start) : start(grant)
      )
    })
    const cleanUp = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> | undefined => {
      claim?.pool.cancel(claim.ticket)
      return exit._tag === "Failure" ? lease?.exchange.close(exit) : undefined
    }
    return Effect.matchEffect(Effect.onExitPrimitive(run, cleanUp), {
      onSuccess: (message) => {
        lease!.dropOn(signal)
        return Effect.succeed(new Http1Response(request, url, message, lease!, this.decompress))
      },
      onFailure: (cause) => {
        if (lease?.exchange.upload.bodyFailure !== undefined) {
          return encodeError(request, cause)
        }
        const isReplayable = prepared.isReplayable && isIdempotent(request.method)
        if (!isRetry && isReplayable && lease?.provedStale(cause)) return this.attempt(call, prepared, true)
        return new HttpClientError({ reason: new TransportError({ request, ...describe(cause) }) })
      }
    })
  }

  private poolFor(origin: string): Pool {
    let pool = this.pools.get(origin)
    if (pool === undefined) this.pools.set(origin, (pool = new Pool(this.settings, () => this.pools.delete(origin))))
    return pool
  }

  private open({ context, url }: Call, pool: Pool, ticket: Ticket): Effect.Effect<ClientConnection, SocketError> {
    const secure = url.protocol === "https:"
    const port = url.port === "" ? (secure ? 443 : 80) : Number(url.port)
    const origin = { secure, host: url.hostname.replace(/^\[|\]$/g, ""), port }
    const opening = Effect.uninterruptibleMask((restore) => {
      const scope = Scope.forkUnsafe(this.scope)
      return Effect.suspend(() => Scope.provide(this.connect(origin), scope)).pipe(
        Effect.flatMap((socket) => SocketTransport.open(socket, scope)),
        Effect.map(
          (transport) =>
            new ClientConnection(transport, ClientConnection.settings(this.options, this.context, Infinity))
        ),
        restore,
        Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause))),
        Effect.tap((connection) => {
          metrics.connectionsOpened.updateUnsafe(1, context)
          pool.add(ticket, connection)
          // Whichever side closes the scope, the connection is destroyed before its socket is released.
          return Scope.addFinalizer(scope, connection.destroying(SHUT_DOWN))
        })
      )
    })
    // A connection outlives the request that opens it, and must not keep that request's span or services.
    return Effect.setContext(opening, this.context)
  }
}

export const make = Effect.fnUntraced(function* <R>(
  connect: Connector<R>,
  options: Options
): Effect.fn.Return<HttpClient.HttpClient, never, R | Scope.Scope> {
  const client = new Client(connect as Connector<never>, options, yield* Effect.context<Scope.Scope>())
  yield* Effect.addFinalizer(() => Effect.sync(() => client.close()))
  return HttpClient.make((request, url, signal, fiber) =>
    client.execute({ request, url, signal, context: fiber.context })
  )
})
