import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Pipeable from "effect/Pipeable"
import * as Pull from "effect/Pull"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import type { SocketError } from "effect/socket/Socket"
import type { ByteSource } from "../../ByteSource.ts"
import { type AbortReason, SourceAborted } from "../../Errors.ts"
import { Segments } from "../scan/segments.ts"
import { toBytes } from "../scan/text.ts"

/** One attempt to get a result from what is buffered. `undefined` asks for more bytes. */
export type Step<A, E> = () => Effect.Effect<A, E> | undefined

/** Wraps each wait for bytes, to add a timeout for example. */
export type Waiting = (wait: Effect.Effect<void>) => Effect.Effect<void>

type Reads = ReadonlyArray<Uint8Array | string>

export interface Transport<E> {
  readonly pull: Pull.Pull<Reads, E>
  readonly context: Context.Context<never>
  readonly scope: Scope.Closeable
}

/**
 * A buffer and the transport that fills it.
 *
 * Each transport read runs in a fiber of its own. Interrupting a Stream's pull can lose its element or end the Stream,
 * so a reader that times out only stops waiting, and the read lands in the buffer all the same.
 */
export class Source<E> extends Pipeable.Class {
  readonly buffer = new Segments()
  reads = 0
  /** Why no more bytes will come. Readers meet it once the buffer runs short. */
  failure: Cause.Cause<E> | undefined = undefined
  aborted: { readonly reason: AbortReason; readonly cause: unknown } | undefined = undefined
  /** The body whose bytes come next. */
  body: { settle(): Effect.Effect<void> } | undefined = undefined

  private readonly transport: Transport<E> | undefined
  private readonly fork: ReturnType<typeof Effect.runForkWith<never>>
  private reading: Fiber.Fiber<unknown, unknown> | undefined = undefined
  private isStarting = false
  private listeners: Array<() => void> | undefined = undefined
  /** Counts changes, so that one between a failed step and its wait is not missed. */
  private epoch = 0

  constructor(transport: Transport<E> | undefined) {
    super()
    this.transport = transport
    this.fork = Effect.runForkWith(transport?.context ?? Context.empty())
  }

  get isExhausted(): boolean {
    return this.buffer.ended || this.failure !== undefined
  }

  /** Repeats `step`, with one transport read between attempts. It must not ask an exhausted source for more. */
  until<A, X>(step: Step<A, X>, waiting?: Waiting): Effect.Effect<A, X> {
    const result = step()
    if (result !== undefined) return result
    if (this.poll()) return step() ?? Effect.suspend(() => this.until(step, waiting))
    const changed = this.changed()
    return Effect.flatMap(waiting ? waiting(changed) : changed, () => this.until(step, waiting))
  }

  /** Starts a read unless one is under way. True if it finished at once. */
  poll(): boolean {
    if (this.isStarting || this.reading !== undefined || this.transport === undefined || this.isExhausted) return false
    // A pull can resume the peer's fiber at once, and that ours. A second read would then overtake this one.
    this.isStarting = true
    const fiber = this.fork(this.transport.pull)
    this.isStarting = false
    const exit = fiber.pollUnsafe()
    if (exit !== undefined) {
      this.accept(exit)
      return true
    }
    this.reading = fiber
    fiber.addObserver((late) => {
      this.reading = undefined
      this.accept(late)
    })
    return false
  }

  /** Waits for the first change after this call. */
  changed(): Effect.Effect<void> {
    const epoch = this.epoch
    return Effect.callback((resume) => {
      if (this.epoch !== epoch) return resume(Effect.void)
      const listener = (): void => resume(Effect.void)
      this.listen(listener)
      return Effect.sync(() => this.unlisten(listener))
    })
  }

  /** Calls `listener` once, at the next change. */
  listen(listener: () => void): void {
    if (this.listeners === undefined) this.listeners = [listener]
    else this.listeners.push(listener)
  }

  unlisten(listener: () => void): void {
    this.listeners = this.listeners?.filter((other) => other !== listener)
  }

  wake(): void {
    this.epoch++
    const listeners = this.listeners
    if (listeners === undefined) return
    this.listeners = undefined
    for (const listener of listeners) listener()
  }

  /** Ends the input with a failure that did not come from the transport, such as a timeout. */
  fail(cause: Cause.Cause<E>): void {
    if (this.isExhausted) return
    this.failure = cause
    this.wake()
  }

  abort(reason: AbortReason, cause?: unknown): void {
    if (this.aborted !== undefined) return
    this.aborted = { reason, cause }
    this.buffer.clear()
    this.wake()
  }

  abortedError(): SourceAborted {
    return new SourceAborted(this.aborted!)
  }

  closeTransport(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.abort("Closed")
      if (this.transport === undefined) return Effect.void
      const stop = this.reading === undefined ? Effect.void : Fiber.interrupt(this.reading)
      return Effect.andThen(stop, Scope.close(this.transport.scope, exit))
    })
  }

  private accept(exit: Exit.Exit<Reads, E | Cause.Done>): void {
    if (exit._tag === "Success") {
      this.reads++
      const reads = exit.value
      if (this.aborted === undefined && this.failure === undefined) {
        for (let i = 0; i < reads.length; i++) this.buffer.fill(toBytes(reads[i]))
      }
    } else if (this.failure === undefined) {
      const done = Pull.filterDone(exit.cause)
      if (Result.isSuccess(done)) this.buffer.ended = true
      else this.failure = done.failure
    }
    this.wake()
  }
}

export const toSource = <E>(self: ByteSource<E>): Source<E> => self as unknown as Source<E>

export const toByteSource = <E>(self: Source<E>): ByteSource<E> => self as unknown as ByteSource<E>

/** Opens a transport in a scope of its own, which a watcher can close before the enclosing one. */
export const open = Effect.fnUntraced(function* <E, EX, R>(
  acquire: (scope: Scope.Closeable) => Effect.Effect<Pull.Pull<Reads, E, void, R>, EX, R>
): Effect.fn.Return<Source<E>, EX, R | Scope.Scope> {
  const context = yield* Effect.context<R | Scope.Scope>()
  const outer = Context.get(context, Scope.Scope)
  const scope = Scope.forkUnsafe(outer)
  const pull = (yield* acquire(scope)) as Pull.Pull<Reads, E>
  const source = new Source({ pull, context, scope })
  yield* Scope.addFinalizerExit(outer, (exit) => source.closeTransport(exit))
  return source
})

/** Effect reports a socket's clean end as an error with code 1000. Anything else, a reset above all, stays a failure. */
export const socketPull = (pull: Effect.Effect<Reads, SocketError>): Pull.Pull<Reads, SocketError> =>
  Effect.catch(pull, (error): Pull.Pull<never, SocketError> =>
    error.reason._tag === "SocketCloseError" && error.reason.code === 1000 ? Cause.done() : Effect.fail(error)
  )

/** Runs `attempt` on the buffer until it has a result. It must have one once the input has ended. */
export const inspect = <E, A, X>(
  source: Source<E>,
  attempt: (buffer: Segments) => Effect.Effect<A, X> | undefined
): Effect.Effect<A, E | X | SourceAborted> => {
  const step: Step<A, E | X | SourceAborted> = () => {
    if (source.aborted !== undefined) return Effect.fail(source.abortedError())
    return attempt(source.buffer) ?? (source.failure && Exit.failCause(source.failure))
  }
  return Effect.suspend(() => source.until(step))
}

/** Settles an open body first, so that its bytes are never taken for what follows it. */
export const afterBody = <A, X, R>(source: Source<unknown>, read: Effect.Effect<A, X, R>): Effect.Effect<A, X, R> =>
  Effect.suspend(() => (source.body === undefined ? read : Effect.andThen(source.body.settle(), read)))
