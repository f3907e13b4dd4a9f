// `Connection.serve`: runs the handlers of one connection.
import type * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Scope from "effect/Scope"
import type { Socket } from "effect/socket/Socket"
import type { Reply, Request, ServeError, ServeOptions } from "../../Connection.ts"
import { SocketTransport } from "../link/socketTransport.ts"
import { type Host, ServerConnection, type Waits } from "./serverConnection.ts"
import { isolation } from "./isolation.ts"
import { Reporter } from "./reporter.ts"
import { Roster } from "../tuning/roster.ts"
import type { ServerExchange } from "./serverExchange.ts"
import { serverSettingsFor } from "./serverSettings.ts"

/** How long `serve` waits for a call of `onRefusal` that is still running. */
const HOOK_MILLIS = 1000

export type Handler<E, R> = (request: Request) => Effect.Effect<Reply<E, R>, E, R>

/** Runs each handler in a fiber of its own, because a fiber keeps its async context. */
class Handlers<E, R, S> implements Host<S> {
  readonly sparesReaders = false
  readonly waits: Waits
  private readonly reporter: Reporter
  private readonly handler: Handler<E, R>
  private readonly context: Context.Context<Exclude<R, Scope.Scope>>
  private readonly isolate = isolation()
  /** The handler that is running, and earlier ones whose children still are. */
  private readonly fibers = new Roster<Fiber.Fiber<unknown, unknown>>()
  private readonly ended = Latch.makeUnsafe()
  private state: "Idle" | "Handling" | "HandlingAfterClose" | "Over" = "Idle"
  private failure: Cause.Cause<E | ServeError> | undefined = undefined

  constructor(
    handler: Handler<E, R>,
    context: Context.Context<Exclude<R, Scope.Scope>>,
    waits: Waits,
    reporter: Reporter
  ) {
    this.waits = waits
    this.reporter = reporter
    this.handler = handler
    this.context = context
  }

  /** Lasts until the connection has closed and its last handler has ended. */
  run(connection: ServerConnection<S>): Effect.Effect<void, E | S | ServeError> {
    const served = Effect.suspend(() => {
      connection.start()
      return Effect.flatMap(this.ended.await, () => {
        const cause: Cause.Cause<E | S | ServeError> | undefined = this.failure ?? connection.fault
        return cause === undefined ? Effect.void : Effect.failCause(cause)
      })
    })
    return Effect.ensuring(
      served,
      Effect.suspend(() => {
        this.state = "Over"
        return Fiber.interruptAll(this.fibers.items())
      })
    )
  }

  request(exchange: ServerExchange): void {
    if (this.state === "Over") return exchange.finish(Exit.interrupt())
    this.state = "Handling"
    const answer = Effect.flatMap(
      Effect.suspend(() => this.handler(exchange.request)),
      (reply) => exchange.reply(reply)
    )
    const finished = Effect.onExitPrimitive(Effect.scoped(answer), (exit) => void this.finish(exchange, exit))
    const fiber = this.isolate(() => Effect.runForkWith(this.context)(Effect.awaitAllChildren(finished)))
    if (fiber.pollUnsafe() !== undefined) return
    const place = this.fibers.add(fiber)
    fiber.addObserver(() => place.leave())
  }

  refused(_: ServerConnection<S>, error: unknown, __?: number, sent?: number): void {
    this.reporter.report(sent, error, undefined)
  }

  closed(): void {
    if (this.state === "Idle") this.ended.openUnsafe()
    else if (this.state === "Handling") this.state = "HandlingAfterClose"
  }

  private finish(exchange: ServerExchange, exit: Exit.Exit<unknown, E | ServeError>): void {
    if (exit._tag === "Failure") this.failure = exit.cause
    if (this.state === "HandlingAfterClose") this.ended.openUnsafe()
    if (this.state !== "Over") this.state = "Idle"
    exchange.finish(exit)
  }
}

export const serve = <E, R, S>(
  socket: Socket,
  handler: Handler<E, R>,
  options: ServeOptions<S>
): Effect.Effect<void, E | S | ServeError, Exclude<R, Scope.Scope>> =>
  Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const context = yield* Effect.context<Exclude<R, Scope.Scope>>()
      // A socket whose reader is never acquired is never closed.
      const settings = yield* Effect.onError(
        Effect.sync(() => serverSettingsFor(options, context)),
        () => Effect.ignore(Effect.scoped(socket.reader))
      )
      const reporter = new Reporter(options.onRefusal, context)
      const scope = Scope.makeUnsafe()
      const transport = yield* Effect.onError(restore(SocketTransport.open(socket, scope)), (cause) =>
        Scope.close(scope, Exit.failCause(cause))
      )
      const handlers = new Handlers<E, R, S>(
        handler,
        context,
        { first: settings.idle, later: settings.keepAlive },
        reporter
      )
      const connection = new ServerConnection(transport, settings, handlers)
      // Every orderly end has closed the link by then.
      const closed = Effect.andThen(connection.link.close(), reporter.close(connection.link.sleep(HOOK_MILLIS)))
      return yield* Effect.ensuring(restore(handlers.run(connection)), closed)
    })
  )
