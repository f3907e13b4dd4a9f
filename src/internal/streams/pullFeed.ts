// Feeds a source from an Effect pull: that of a Stream, or of a Socket's reader.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Pull from "effect/Pull"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import type { SocketError } from "effect/socket/Socket"
import { toBytes } from "../scan/text.ts"
import { type Feed, Source } from "./source.ts"

type Reads = ReadonlyArray<Uint8Array | string>

/**
 * Each pull runs in a fiber of its own. Interrupting a Stream's pull can lose its element or end the Stream, so a
 * reader that times out only stops waiting, and the read lands in the buffer all the same. One long-lived fiber would
 * be slower: Effect captures the async context each time a fiber suspends, which costs more than starting one.
 */
export class PullFeed<E> implements Feed {
  readonly source: Source<E> = new Source<E>(this)
  private readonly pull: Pull.Pull<Reads, E>
  private readonly scope: Scope.Closeable
  private readonly fork: ReturnType<typeof Effect.runForkWith<never>>
  private reading: Fiber.Fiber<unknown, unknown> | undefined = undefined
  private isStarting = false

  constructor(pull: Pull.Pull<Reads, E>, context: Context.Context<never>, scope: Scope.Closeable) {
    this.pull = pull
    this.scope = scope
    this.fork = Effect.runForkWith(context)
  }

  request(): void {
    if (this.isStarting || this.reading !== undefined) return
    // A pull can resume the peer's fiber at once, and that ours. A second read would then overtake this one.
    this.isStarting = true
    const fiber = this.fork(this.pull)
    this.isStarting = false
    const exit = fiber.pollUnsafe()
    if (exit !== undefined) return this.accept(exit)
    this.reading = fiber
    fiber.addObserver((late) => this.accept(late))
  }

  close(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    const stop = this.reading === undefined ? Effect.void : Fiber.interrupt(this.reading)
    return Effect.andThen(stop, Scope.close(this.scope, exit))
  }

  private accept(exit: Exit.Exit<Reads, E | Cause.Done>): void {
    const { source } = this
    this.reading = undefined
    if (exit._tag === "Success") {
      for (const piece of exit.value) source.append(toBytes(piece))
      return source.arrived()
    }
    const done = Pull.filterDone(exit.cause)
    if (Result.isSuccess(done)) source.end()
    else source.fail(done.failure)
  }
}

/** Opens a transport in a scope of its own, which a watcher can close before the enclosing one. */
export const open = Effect.fnUntraced(function* <E, EX, R>(
  acquire: (scope: Scope.Closeable) => Effect.Effect<Pull.Pull<Reads, E, void, R>, EX, R>
): Effect.fn.Return<Source<E>, EX, R | Scope.Scope> {
  const context = yield* Effect.context<R | Scope.Scope>()
  const outer = Context.get(context, Scope.Scope)
  const scope = Scope.forkUnsafe(outer)
  const { source } = new PullFeed((yield* acquire(scope)) as Pull.Pull<Reads, E>, context, scope)
  yield* Scope.addFinalizerExit(outer, (exit) => source.closeTransport(exit))
  return source
})

/** Effect reports a socket's clean end as an error with code 1000. Anything else, a reset above all, stays a failure. */
export const isCleanEnd = (error: SocketError): boolean =>
  error.reason._tag === "SocketCloseError" && error.reason.code === 1000

export const socketPull = (pull: Effect.Effect<Reads, SocketError>): Pull.Pull<Reads, SocketError> =>
  Effect.catch(pull, (error): Pull.Pull<never, SocketError> => (isCleanEnd(error) ? Cause.done() : Effect.fail(error)))
