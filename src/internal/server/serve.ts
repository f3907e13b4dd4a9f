// `Connection.serve`: one fiber that runs the handlers of one connection.
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Socket } from "effect/socket/Socket"
import type { Options, Reply, Request, ServeError } from "../../Connection.ts"
import { settingsFor } from "../link/settings.ts"
import { SocketTransport } from "../link/socketTransport.ts"
import { type Host, ServerConnection } from "./connection.ts"
import type { ServerExchange } from "./serverExchange.ts"

export type Handler<E, R> = (request: Request) => Effect.Effect<Reply<E, R>, E, R>

type Next = ServerExchange | undefined

/** Passes each exchange from the connection to the fiber, and then `undefined` for its end. */
class Mailbox<S> implements Host<S> {
  private waiting: Next = undefined
  private isClosed = false
  private resume: ((next: Effect.Effect<Next>) => void) | undefined = undefined
  private readonly wait = Effect.callback<Next>((resume) => {
    this.resume = resume
    if (this.waiting !== undefined || this.isClosed) this.wake()
  })

  take(): Effect.Effect<Next> {
    const { waiting } = this
    this.waiting = undefined
    return waiting === undefined ? this.wait : Effect.succeed(waiting)
  }

  request(exchange: ServerExchange): void {
    this.waiting = exchange
    this.wake()
  }

  closed(): void {
    this.isClosed = true
    this.wake()
  }

  private wake(): void {
    const { resume, waiting } = this
    if (resume === undefined) return
    this.resume = this.waiting = undefined
    resume(Effect.succeed(waiting))
  }
}

const handleAll = <E, R, S>(
  connection: ServerConnection<S>,
  mailbox: Mailbox<S>,
  handler: Handler<E, R>
): Effect.Effect<void, E | S | ServeError, Exclude<R, Scope.Scope>> => {
  const handle = (exchange: Next): Effect.Effect<void, E | S | ServeError, Exclude<R, Scope.Scope>> => {
    if (exchange === undefined) return connection.fault === undefined ? Effect.void : Effect.failCause(connection.fault)
    const answer = Effect.flatMap(
      Effect.suspend(() => handler(exchange.request)),
      (reply) => exchange.reply(reply)
    )
    const finished = Effect.onExitPrimitive(Effect.scoped(answer), (exit) => void exchange.finish(exit))
    return Effect.matchCauseEffect(finished, { onSuccess: next, onFailure })
  }
  const next = (): ReturnType<typeof handle> => Effect.flatMap(mailbox.take(), handle)
  const onFailure = (cause: Cause.Cause<E | ServeError>): Effect.Effect<never, E | ServeError> =>
    Effect.andThen(connection.link.awaitClosed(), Effect.failCause(cause))
  return Effect.suspend(() => {
    connection.start()
    return next()
  })
}

export const serve = <E, R, S>(
  socket: Socket,
  handler: Handler<E, R>,
  options: Options<S> | undefined
): Effect.Effect<void, E | S | ServeError, Exclude<R, Scope.Scope>> =>
  Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const settings = settingsFor(options, yield* Effect.context<never>())
      const scope = Scope.makeUnsafe()
      const transport = yield* Effect.onError(restore(SocketTransport.open(socket, scope)), (cause) =>
        Scope.close(scope, Exit.failCause(cause))
      )
      const mailbox = new Mailbox<S>()
      const connection = new ServerConnection(transport, settings, mailbox)
      // Every orderly end has closed the link by then.
      return yield* Effect.ensuring(restore(handleAll(connection, mailbox, handler)), connection.link.close())
    })
  )
