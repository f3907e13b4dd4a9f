// After a 101, a proxy only carries bytes: both ways, with backpressure, and each direction to its own end.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Scope from "effect/Scope"
import type * as Socket from "effect/socket/Socket"
import type * as Head from "../../Head.ts"
import type { ServerCall } from "../httpServer/serverCall.ts"
import { tunnel } from "../httpServer/upgrade.ts"
import { RESET } from "../link/tunnel.ts"

/** A peer that has closed for good looks like one that has only stopped sending, so the other's silence must end this. */
const HALF_OPEN_MILLIS = 30_000

interface Side {
  readonly pull: Socket.Reader["pull"]
  readonly writer: Socket.Writer
  /** Sends FIN. */
  readonly end: Effect.Effect<void>
}

const open = Effect.fnUntraced(function* (
  socket: Socket.Socket
): Effect.fn.Return<Side, Socket.SocketError, Scope.Scope> {
  const { pull } = yield* socket.reader
  const writing = yield* Scope.fork(yield* Effect.scope)
  const writer = yield* Scope.provide(socket.writer, writing)
  // It is added last, so it runs before the finalizers that would close cleanly.
  yield* Effect.addFinalizer((exit) => (Exit.isSuccess(exit) ? Effect.void : Effect.ignore(writer.write(RESET))))
  return { pull, writer, end: Scope.close(writing, Exit.void) }
})

const isCleanEnd = ({ reason }: Socket.SocketError): boolean =>
  reason._tag === "SocketCloseError" && reason.code === 1000

/** Sends `head` and lasts as long as the tunnel. It fails only if the client could not be given that head. */
export const splice = (
  call: ServerCall,
  head: Head.Response,
  upstream: Socket.Socket
): Effect.Effect<HttpServerResponse.HttpServerResponse, Socket.SocketError> =>
  Effect.gen(function* () {
    const far = yield* open(upstream)
    const near = yield* open(tunnel(call, head))
    const carry = (from: Side, to: Side): Effect.Effect<void, Socket.SocketError> =>
      Effect.catchIf(Effect.forever(Effect.flatMap(from.pull, to.writer.writeAll)), isCleanEnd, () => to.end)
    const up = yield* Effect.forkScoped(carry(near, far))
    const down = yield* Effect.forkScoped(carry(far, near))
    yield* Effect.raceFirst(Fiber.join(up), Fiber.join(down))
    yield* Effect.raceFirst(Fiber.joinAll([up, down]), call.connection.link.awaitQuiet(HALF_OPEN_MILLIS))
  }).pipe(
    Effect.scoped,
    Effect.catchIf(
      () => call.exchange.hasReplied,
      () => Effect.void
    ),
    Effect.as(HttpServerResponse.empty({ status: 101 }))
  )
