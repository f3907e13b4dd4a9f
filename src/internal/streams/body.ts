// The life of a body: open, then exactly one outcome. The ways of reading it are in bodyReads.ts.
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Pipeable from "effect/Pipeable"
import type { Body, BodyError, DrainBudget, Outcome, Watcher } from "../../Body.ts"
import { type AbortReason, BodyClosed, InvalidContentLength } from "../../Errors.ts"
import type { Fields } from "../../Fields.ts"
import type { Framing } from "../../Framing.ts"
import type { Leniency, Policy } from "../../Policy.ts"
import { ChunkedDecoder } from "../scan/chunkedDecoder.ts"
import { type Decoder, LengthDecoder, type Part, UntilCloseDecoder } from "../scan/decoder.ts"
import { bound, endsConnection, Repairs } from "../scan/repairs.ts"
import type { Source, Step, Waiting } from "./source.ts"

/** Past this, reading a body to its end costs more than a new connection. */
const DEFAULT_DRAIN_BYTES = 262_144
const DEFAULT_DRAIN_MILLIS = 250

const EVENTS = { Completed: "end", Drained: "close", Aborted: "abort" } as const

export interface Settings {
  readonly policy: Policy<unknown>
  readonly isRequest: boolean
  readonly drain: DrainBudget | undefined
  readonly watcher: Watcher | undefined
}

/** What a connection adds to the bodies that it reads. */
export interface Hooks {
  readonly waiting: Waiting | undefined
  /** Called once, when the body has no more use for the source. */
  released?(how: Outcome["_tag"]): void
  /** Called once, when the first reader comes. */
  touched?(): void
}

export class BodyState<E> extends Pipeable.Class {
  readonly source: Source<E>
  readonly settings: Settings
  readonly decoder: Decoder
  outcome: Outcome | undefined = undefined
  /** Decoded, and not yet handed to a reader. */
  held: Array<Part> | undefined = undefined
  /** What a reader meets after `held`. */
  failure: { readonly cause: Cause.Cause<E | BodyError>; readonly reason: AbortReason; seen: boolean } | undefined =
    undefined
  /** The rest is being discarded, so no reader may have any of it. */
  closing = false
  /** Set while `Body.bytes` waits. A second reader would get some of its data, and neither would know. */
  collector: object | undefined = undefined
  /** What went wrong in decompressing it. The framing is intact, but a server should blame the client. */
  contentFault: unknown = undefined
  touched = false
  hooks: Hooks | undefined = undefined
  /** Whether another message may follow this one. */
  reusable = true
  /**
   * Set for a chunked body only, whose own repairs can end the connection. A Stream is allocated as long-lived, and
   * through this link it would drag the whole head into the old generation.
   */
  message: { reusable: boolean } | undefined = undefined
  /** Cleared when it has been told. */
  private watcher: Watcher | undefined
  private faultOffset = 0
  private awaited: Deferred.Deferred<Outcome> | undefined = undefined

  constructor(source: Source<E>, framing: Framing, settings: Settings) {
    super()
    this.source = source
    this.settings = settings
    this.watcher = settings.watcher
    this.decoder = decoderFor(source, framing, settings)
    source.body = this
    if (this.decoder.done && source.aborted === undefined) this.finish("Completed")
  }

  get holdsSource(): boolean {
    return this.source.body === this
  }

  /** All of its wire bytes have been decoded. */
  get isDecoded(): boolean {
    return this.decoder.done
  }

  /** The wire bytes that are known to be still due. */
  get remaining(): number {
    return this.decoder.remaining
  }

  get trailers(): Fields {
    return this.decoder.trailers
  }

  get repairs(): ReadonlyArray<Leniency> {
    return this.decoder.repairs
  }

  /** A reader or a drain has begun. */
  get isTouched(): boolean {
    return this.touched
  }

  /** Its rest is being discarded, or has been. */
  get isClosing(): boolean {
    return this.closing
  }

  /** What its sender or the transport did wrong, in its framing or its content. */
  get fault(): unknown {
    return this.failure === undefined ? this.contentFault : Cause.squash(this.failure.cause)
  }

  /** A failure that only a drain has met. */
  get unseenFailure(): Cause.Cause<E | BodyError> | undefined {
    return this.failure?.seen === false ? this.failure.cause : undefined
  }

  attach(hooks: Hooks): void {
    this.hooks = hooks
  }

  /**
   * Decodes what is buffered and keeps it for the first reader. If that ends the body it lets go of the source, as
   * `how`; if it meets a fault, it aborts the source and keeps the fault for the reader.
   */
  readAhead(how: "Completed" | "Drained"): void {
    this.hold()
    if (this.failure !== undefined) {
      if (this.holdsSource) this.source.abort(this.failure.reason, Cause.squash(this.failure.cause))
      this.release("Aborted")
    } else if (this.decoder.done) this.release(how)
  }

  /** Decodes all that is buffered, and keeps it for the reader. */
  hold(): void {
    for (;;) {
      const parts: Array<Part> = []
      this.advance(parts, true)
      if (parts.length === 0) return
      if (this.held === undefined) this.held = parts
      else for (const part of parts) this.held.push(part)
      if (this.decoder.done) return
    }
  }

  get drainBytes(): number {
    return bound(this.settings.drain?.maxBytes ?? DEFAULT_DRAIN_BYTES)
  }

  get drainTimeout(): Duration.Input {
    return this.settings.drain?.timeout ?? DEFAULT_DRAIN_MILLIS
  }

  /** There is nothing left to do for this body, not even a watcher to tell. */
  get isSettled(): boolean {
    return this.outcome !== undefined && this.watcher === undefined
  }

  /** Decodes what is buffered into `out`, or discards it. If nothing came of it, the body needs more bytes. */
  advance(out: Array<Part> | undefined, withChunkStarts: boolean): void {
    const { decoder, source } = this
    if (this.failure !== undefined || !this.holdsSource) return
    if (source.aborted !== undefined) {
      return this.failWith(Cause.fail(source.abortedError()), source.aborted.reason)
    }
    if (decoder.done) return
    const before = out?.length
    let error = decoder.decode(source.buffer, out, withChunkStarts)
    if (error === undefined && !decoder.done && out?.length === before) {
      if (source.failure !== undefined) return this.failWith(source.failure, "TransportError")
      if (source.buffer.ended) error = decoder.finish(source.buffer)
    }
    if (error === undefined) return
    this.faultOffset = error.offset
    this.failWith(Cause.fail(error), "DecodeError")
  }

  failWith(cause: Cause.Cause<E | BodyError>, reason: AbortReason): void {
    this.failure = { cause, reason, seen: false }
  }

  until<A, X>(step: Step<A, X>): Effect.Effect<A, X> {
    return this.source.until(step, this.hooks?.waiting)
  }

  blame(error: unknown): Effect.Effect<void> {
    this.contentFault ??= error
    return Effect.void
  }

  touch(): void {
    if (this.touched) return
    this.touched = true
    this.hooks?.touched?.()
  }

  /** Why a reader cannot have the data. A completed body is not closed: it reads as empty. */
  closedError(reader?: object): BodyClosed | undefined {
    const { outcome } = this
    if (outcome?._tag === "Aborted") return new BodyClosed({ reason: outcome.reason })
    if (this.closing) return new BodyClosed({ reason: "Drained" })
    return this.collector === undefined || this.collector === reader
      ? undefined
      : new BodyClosed({ reason: "Consumed" })
  }

  /** Aborts the body and hands its failure to the reader. */
  raise(): Effect.Effect<never, E | BodyError> {
    this.abortForFailure()
    this.failure!.seen = true
    return this.afterWatcher(Effect.failCause(this.failure!.cause))
  }

  /** Tells the watcher if that is due. Every finalizer comes here too, so an interruption cannot skip it. */
  afterWatcher<A, X>(next: Effect.Effect<A, X>): Effect.Effect<A, X> {
    if (this.watcher === undefined) return next
    const tell = Effect.suspend(() => {
      const { outcome, watcher } = this
      if (outcome === undefined || watcher === undefined) return Effect.void
      this.watcher = undefined
      return Effect.flatMap(watcher(EVENTS[outcome._tag]), (shouldClose) =>
        shouldClose ? this.source.closeTransport(Exit.void) : Effect.void
      )
    })
    return Effect.andThen(Effect.uninterruptible(tell), next)
  }

  awaitOutcome(): Effect.Effect<Outcome> {
    if (this.outcome !== undefined) return Effect.succeed(this.outcome)
    return Deferred.await((this.awaited ??= Deferred.makeUnsafe()))
  }

  /** The finalizer of whatever held the body. */
  close(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    const reason = this.decoder.done ? undefined : reasonToAbort(exit)
    if (reason !== undefined) this.abort(reason)
    return this.settle()
  }

  /** Drains the rest within the budget, or aborts. */
  settle(): Effect.Effect<void> {
    if (this.outcome !== undefined) return this.afterWatcher(Effect.void)
    const { decoder, source } = this
    this.startClosing()
    if (decoder instanceof UntilCloseDecoder && !decoder.done && this.failure === undefined) this.abort("UntilClose")

    const budgetEnd = source.buffer.offset + this.drainBytes
    const isOverBudget = (): boolean =>
      this.holdsSource && Math.max(source.buffer.offset + decoder.remaining, this.faultOffset) > budgetEnd
    const step: Step<void, never> = () => {
      if (this.outcome === undefined && !isOverBudget()) this.advance(undefined, false)
      if (isOverBudget()) {
        // A fault beyond the budget was met only because it happened to be buffered.
        this.failure = undefined
        this.abort("DrainLimit")
      } else if (this.failure !== undefined) this.abortForFailure()
      else if (decoder.done) this.finish("Drained")
      return this.outcome === undefined ? undefined : Effect.void
    }
    // A body that is already buffered needs no timer.
    return this.afterWatcherOf(
      step() ??
        Effect.timeoutOrElse(
          Effect.suspend(() => this.until(step)),
          {
            duration: this.drainTimeout,
            orElse: () => Effect.sync(() => this.abort("DrainTimeout"))
          }
        )
    )
  }

  startClosing(): void {
    this.closing = true
    this.held = undefined
    this.touch()
    // A reader that waits in another fiber must see this before it takes any more.
    this.source.wake()
  }

  finish(tag: "Completed" | "Drained"): void {
    if (this.outcome === undefined) this.end({ _tag: tag, repairs: this.decoder.repairs })
  }

  abort(reason: AbortReason, cause?: unknown): void {
    if (this.outcome === undefined) this.end({ _tag: "Aborted", reason, cause, repairs: this.decoder.repairs })
  }

  /** Lets go of the source, which may happen before the outcome when the body was read ahead. */
  release(how: Outcome["_tag"]): void {
    if (!this.holdsSource) return
    this.source.body = undefined
    if (this.message !== undefined && endsConnection(this.decoder.repairs))
      this.reusable = this.message.reusable = false
    this.source.wake()
    this.hooks?.released?.(how)
  }

  private afterWatcherOf(first: Effect.Effect<void>): Effect.Effect<void> {
    return this.watcher === undefined ? first : Effect.andThen(first, this.afterWatcher(Effect.void))
  }

  private abortForFailure(): void {
    this.abort(this.failure!.reason, Cause.squash(this.failure!.cause))
  }

  private end(outcome: Outcome): void {
    this.outcome = outcome
    this.held = this.collector = undefined
    if (outcome._tag === "Aborted" && this.holdsSource) this.source.abort(outcome.reason, outcome.cause)
    this.release(outcome._tag)
    if (this.awaited !== undefined) Deferred.doneUnsafe(this.awaited, Exit.succeed(outcome))
  }
}

/** An interruption or a defect asks to stop now; any other exit has time to drain. */
export const reasonToAbort = (exit: Exit.Exit<unknown, unknown>): AbortReason | undefined => {
  if (exit._tag === "Success") return undefined
  if (Cause.hasDies(exit.cause)) return "Defect"
  return Cause.hasInterrupts(exit.cause) ? "Interrupted" : undefined
}

const decoderFor = (source: Source<unknown>, framing: Framing, { isRequest, policy }: Settings): Decoder => {
  const maxBytes = bound(policy.limits.body)
  if (framing._tag === "Chunked") return new ChunkedDecoder(new Repairs(policy, isRequest))
  if (framing._tag === "UntilClose") return new UntilCloseDecoder(maxBytes)
  const length = framing._tag === "Length" ? framing.length : 0
  if (Number.isSafeInteger(length) && length >= 0) return new LengthDecoder(length, maxBytes)
  // A caller's own parser or strategy let it through, and nothing says where this body ends.
  source.abort("DecodeError", new InvalidContentLength({ value: String(length) }))
  return new UntilCloseDecoder(maxBytes)
}

export const toState = <E>(self: Body<E>): BodyState<E> => self as unknown as BodyState<E>

export const toBody = <E>(self: BodyState<E>): Body<E> => self as unknown as Body<E>
