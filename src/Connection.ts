/**
 * HTTP/1.x over an Effect `Socket`, as a server or as a client. A connection is reused only when both directions of
 * an exchange have finished.
 */
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { dual } from "effect/Function"
import type * as Option from "effect/Option"
import type { Pipeable } from "effect/Pipeable"
import * as Scope from "effect/Scope"
import type { Socket, SocketError } from "effect/socket/Socket"
import type * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import type { DrainBudget } from "./Body.ts"
import type { EncodeError, Outgoing } from "./Encoder.ts"
import type {
  BodyClosed,
  ConnectionClosed,
  ConnectionTimeout,
  FramingError,
  MalformedContent,
  UnsupportedContentEncoding
} from "./Errors.ts"
import type * as Head from "./Head.ts"
import { ClientConnection, toClient, toConnection } from "./internal/client/clientConnection.ts"
import { ClientExchange } from "./internal/client/clientExchange.ts"
import { prepare } from "./internal/client/prepare.ts"
import { settingsFor } from "./internal/link/settings.ts"
import { SocketTransport } from "./internal/link/socketTransport.ts"
import * as server from "./internal/server/serve.ts"
import { exchangeOf } from "./internal/server/serverExchange.ts"
import type { HeadError, Message, StreamError } from "./Message.ts"
import type { Policy } from "./Policy.ts"

/** What the transport under a connection can fail with. */
export type TransportError = SocketError | ConnectionTimeout | ConnectionClosed

/** Options for both roles. `S` is the failure of the policy's strategy. */
export interface Options<S = FramingError> {
  /** Default: `Policy.standard`. */
  readonly policy?: Policy<S> | undefined
  readonly drain?: DrainBudget | undefined
  /** The time for a whole head: from its first byte on a server, from the request's end on a client. Default: 60 s. */
  readonly headTimeout?: Duration.Input | undefined
  /** The time without progress in a body, in a client's write, or before a server's first request. Default: 60 s. */
  readonly idleTimeout?: Duration.Input | undefined
  /** Sees the bytes as they are sent and received, secrets included. If it throws, no request is harmed. */
  readonly tap?: ((event: TapEvent) => void) | undefined
}

/** Bytes that have passed on a connection, inside TLS if it has that. */
export interface TapEvent {
  /** The same for all events of a connection, and unique in the process. */
  readonly connectionId: number
  readonly direction: "sent" | "received"
  /** A copy. */
  readonly bytes: Uint8Array
}

/** Options for the server role. */
export interface ServeOptions<S = FramingError> extends Options<S> {
  /** The wait between requests. Default: `idleTimeout` if that is given, else 75 s. */
  readonly keepAliveTimeout?: Duration.Input | undefined
  /** The time in which a write must make visible progress. Default: `idleTimeout` if that is given, else 10 minutes. */
  readonly sendTimeout?: Duration.Input | undefined
  /** The time for receiving a whole request, from its first byte. Only waits for the client count. Default: none. */
  readonly requestTimeout?: Duration.Input | undefined
  /** The reply to this many says `Connection: close`. Default: no limit. */
  readonly maxRequestsPerConnection?: number | undefined
  /** The first reply after this time, less up to a tenth at random, says `Connection: close`. Default: none. */
  readonly maxConnectionAge?: Duration.Input | undefined
  /** Runs in a fiber of its own for each refusal, but for no more than 256 at once. Its failure is logged. */
  readonly onRefusal?: ((refusal: Refusal) => Effect.Effect<unknown, unknown>) | undefined
}

/** A request or a connection that the server has turned away. */
export interface Refusal {
  /** `undefined` if no status was sent. */
  readonly status: number | undefined
  /** The failure of a strategy of your own is the `cause` of a `ConnectionClosed`. */
  readonly error: ServeError | FramingError | MalformedContent | UnsupportedContentEncoding
  /** `undefined` for a Unix socket, and under `Connection.serve`, whose `Socket` has no address. */
  readonly remoteAddress: string | undefined
}

/** A request, as a server's handler sees it. Reading its body answers `Expect: 100-continue`. */
export interface Request extends Message<Head.Request, TransportError> {
  /** Sends a 1xx response, such as 103 Early Hints, before the reply. An HTTP/1.0 client gets none. */
  readonly sendInterim: (head: Head.Response) => Effect.Effect<void, TransportError | EncodeError>
}

/** A handler's answer. */
export interface Reply<out E = never, out R = never> extends Outgoing<Head.Response, E, R> {
  /** Takes over the connection after a 101, or a 2xx to CONNECT. Bytes that were already buffered come first. */
  readonly tunnel?: ((socket: Socket) => Effect.Effect<unknown, E, R>) | undefined
}

/** What `serve` can fail with, besides the failures of its handler and of the strategy. */
export type ServeError = TransportError | StreamError | BodyClosed | EncodeError

/**
 * Answers the requests of one socket in order, and closes it. Each handler gets a scope that lasts until its reply has
 * been written. Bad input is answered with a 4xx or 501, and a failed handler with a 500; `serve` then fails with that
 * error. It succeeds when the connection ends between requests.
 *
 * ```ts
 * import { Effect } from "effect"
 * import { Body, Connection, Head } from "effect-http1"
 * import type { Socket } from "effect/socket"
 *
 * const echo = (socket: Socket.Socket) =>
 *   Connection.serve(socket, (request) =>
 *     Effect.succeed({ head: Head.response({ status: 200, reason: "OK" }), body: Body.stream(request.body) })
 *   )
 * ```
 */
export const serve = <Handled extends Effect.Effect<Reply<unknown, unknown>, unknown, unknown>, S = FramingError>(
  socket: Socket,
  handler: (request: Request) => Handled,
  options?: ServeOptions<S>
): Effect.Effect<
  void,
  ErrorOf<Handled | PartsOf<Effect.Success<Handled>>> | NoInfer<S> | ServeError,
  Exclude<ServicesOf<Handled | PartsOf<Effect.Success<Handled>>>, Scope.Scope>
> => {
  // This names only what the handler's own type holds. All that `serve` adds to it is checked.
  type Parts = Handled | PartsOf<Effect.Success<Handled>>
  return server.serve(socket, handler as server.Handler<ErrorOf<Parts>, ServicesOf<Parts>>, options ?? {})
}

/**
 * Completes when the client has closed its side of the connection, or reset it. `serve` lets a handler finish, because
 * a client that has only half-closed still reads its reply; race this to stop sooner.
 *
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { Connection, Head } from "effect-http1"
 *
 * const subscribe = (request: Connection.Request, events: Stream.Stream<Uint8Array>) =>
 *   Effect.succeed({
 *     head: Head.response({ status: 200, fields: [["Content-Type", "text/event-stream"]] }),
 *     body: Stream.interruptWhen(events, Connection.departed(request))
 *   })
 * ```
 */
export const departed = (request: Request): Effect.Effect<void> => exchangeOf(request)?.departure ?? Effect.never

// Each route of a handler has errors and services of its own, and TypeScript would infer the first, not their union.
type PartsOf<A> = A extends unknown ? Run<A[keyof A]> : never
type Run<Part> = Part extends (socket: Socket) => infer Running ? Running : Part
type ErrorOf<A> =
  A extends Effect.Effect<unknown, infer E, unknown>
    ? E
    : A extends Stream.Stream<unknown, infer E, unknown>
      ? E
      : never
type ServicesOf<A> =
  A extends Effect.Effect<unknown, unknown, infer R>
    ? R
    : A extends Stream.Stream<unknown, unknown, infer R>
      ? R
      : never

declare const TypeId: unique symbol

/** The client's end of a connection. `S` is the failure of its policy's strategy. */
export interface Client<out S = FramingError> extends Pipeable {
  readonly [TypeId]: () => S
}

/** A request to send. */
export interface OutgoingRequest<out E = never, out R = never> extends Outgoing<Head.Request, E, R> {
  /** Runs for each 1xx response as it arrives. The final response is not read until this is done. */
  readonly onInterim?: ((head: Head.Response) => Effect.Effect<unknown, E, R>) | undefined
}

/** A final response. */
export interface Response extends Message<Head.Response, TransportError> {
  /** The 1xx responses that came before it. */
  readonly interim: ReadonlyArray<Head.Response>
  /** The connection itself, after a 101 or a 2xx to CONNECT. Bytes that were already buffered come first. */
  readonly tunnel: Option.Option<Socket>
}

/** Opens the socket as a client. The scope closes it. */
export const client = <S = FramingError>(
  socket: Socket,
  options?: Options<S>
): Effect.Effect<Client<NoInfer<S>>, SocketError, Scope.Scope> =>
  Effect.gen(function* () {
    const settings = settingsFor(options ?? {}, yield* Effect.context<never>())
    const scope = yield* Scope.fork(yield* Effect.scope)
    const transport = yield* SocketTransport.open(socket, scope)
    const connection = new ClientConnection(transport, settings)
    yield* Effect.addFinalizer(() => connection.closing("its scope has ended"))
    connection.watch()
    return toClient(connection)
  })

const sendNow = Effect.fnUntraced(function* <S, E, R>(
  self: Client<S>,
  request: OutgoingRequest<E, R>
): Effect.fn.Return<Response, E | S | TransportError | HeadError | EncodeError, R | Scope.Scope> {
  const connection = toConnection(self)
  const exchange = new ClientExchange(connection, yield* Effect.fromResult(prepare(request)))
  yield* Effect.addFinalizer((exit) => exchange.close(exit))
  const start = Effect.contextWith((context: Context.Context<R>) => exchange.start(context))
  const response = yield* Effect.onError(start, (cause) => exchange.close(Exit.failCause(cause)))
  if (response.framing._tag === "Tunnel") connection.retire("it has become a tunnel")
  return response
})

/**
 * Sends a request as it is given, so its head needs a Host field. Closing the scope settles the response's body.
 * Concurrent requests are pipelined, but none behind a POST or the like until that has its status. A body within the drain budget is read ahead; a larger one holds up the next
 * response until it has been read or its scope has closed.
 *
 * ```ts
 * import { Effect } from "effect"
 * import { Body, Connection, Head } from "effect-http1"
 *
 * const status = (client: Connection.Client) =>
 *   Connection.send(client, { head: Head.request({ method: "GET", target: "/", fields: [["Host", "a.test"]] }) }).pipe(
 *     Effect.flatMap((response) => Body.text(response.body)),
 *     Effect.scoped
 *   )
 * ```
 */
export const send: {
  <E = never, R = never>(
    request: OutgoingRequest<E, R>
  ): <S>(self: Client<S>) => Effect.Effect<Response, E | S | TransportError | HeadError | EncodeError, R | Scope.Scope>
  <S, E = never, R = never>(
    self: Client<S>,
    request: OutgoingRequest<E, R>
  ): Effect.Effect<Response, E | S | TransportError | HeadError | EncodeError, R | Scope.Scope>
} = /* @__PURE__ */ dual(2, sendNow)

/** Whether the connection still takes requests. `Connection: close` ends that, as does a byte or a close while idle. */
export const isOpen = <S>(self: Client<S>): Effect.Effect<boolean> =>
  Effect.sync(() => toConnection(self).machine.refusal === undefined)
