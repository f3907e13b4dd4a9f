// A transport as both roles need it: a source for reading, writes that cannot hang, one timer, and the ways to close.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { SocketError } from "effect/socket/Socket"
import type { TransportError } from "../../Connection.ts"
import { ConnectionClosed, ConnectionTimeout } from "../../Errors.ts"
import { type Feed, Source, type Step } from "../streams/source.ts"
import type { Piece } from "../write/pieces.ts"
import { Alarm, type Sleeper } from "./alarm.ts"
import { Output, type Owner } from "./output.ts"
import type { Settings } from "./settings.ts"
import type { Timers } from "./timers.ts"
import type { Receiver, TlsOptions, Transport } from "./transport.ts"

/** How far a link reads on its own. That is how it notices a peer that has left. */
const READ_AHEAD = 65_536

/** The role that runs on a link. */
export interface LinkListener {
  /** Bytes, an end or a failure have come. */
  linkChanged(): void
  /** The transport has been released. */
  linkClosed(): void
}

/**
 * How a link closes. With `answered`, the peer is known to have read everything. RFC 9112 section 9.6: closing with
 * unread input sends a reset, which can erase a reply before the peer reads it, so `lingering` discards input until
 * the peer has closed too.
 */
export type Manner = "answered" | "plain" | "lingering"

/** A manner is the phase of writing what is left. `AwaitingFin` follows `lingering`. */
type Phase = "Open" | Manner | "AwaitingFin" | "Releasing" | "Closed"

export class Link implements Feed, Receiver, Owner, Sleeper {
  readonly source: Source<TransportError> = new Source<TransportError>(this)
  readonly settings: Settings
  private current: Transport
  private phase: Phase = "Open"
  private readonly output: Output = new Output(this)
  private readonly alarm: Alarm
  private listener: LinkListener | undefined = undefined
  private waiters: Array<() => void> | undefined = undefined
  private readAhead = READ_AHEAD
  private isWanted = false
  private hasPaused = false
  private hasPeerEnded = false
  private isCutVisible = true
  private readDue = Infinity
  private readOption: ConnectionTimeout["option"] = "idleTimeout"
  private readMillis = 0
  private expectations = 0

  constructor(transport: Transport, settings: Settings) {
    this.current = transport
    this.settings = settings
    this.alarm = new Alarm(settings.timers, this)
    transport.start(this)
  }

  get transport(): Transport {
    return this.current
  }

  get timers(): Timers {
    return this.settings.timers
  }

  get idleMillis(): number {
    return this.settings.idleMillis
  }

  /** Why nothing more can be written. */
  get failure(): Cause.Cause<TransportError> | undefined {
    return this.output.failure
  }

  /** The failure, if it cost bytes that had been sent. */
  get loss(): Cause.Cause<TransportError> | undefined {
    return this.output.loss
  }

  /** The peer has closed or reset, or the link is gone. */
  get hasDeparted(): boolean {
    return this.hasPeerEnded || this.output.failure !== undefined
  }

  get isReleasing(): boolean {
    return this.phase === "Releasing" || this.phase === "Closed"
  }

  /** Changes whenever bytes are consumed or written. */
  get progress(): number {
    return this.source.buffer.offset + this.output.progress
  }

  attach(listener: LinkListener): void {
    this.listener = listener
  }

  fork<A, E>(effect: Effect.Effect<A, E>): Fiber.Fiber<A, E> {
    return Effect.runForkWith(this.settings.context)(effect)
  }

  /** Repeats `step` at each change of the link's own state, as opposed to its source's. */
  until<A, E>(step: Step<A, E>): Effect.Effect<A, E> {
    return Effect.callback((resume) => {
      const attempt = (): void => {
        const result = step()
        if (result === undefined) (this.waiters ??= []).push(attempt)
        else resume(result)
      }
      attempt()
      return Effect.sync(() => (this.waiters = this.waiters?.filter((other) => other !== attempt)))
    })
  }

  // Reading

  request(): void {
    this.isWanted = true
    this.current.resume()
  }

  /** Reads on without a reader, unless enough is buffered. */
  watch(): void {
    if (this.source.buffer.length < this.readAhead) this.current.resume()
  }

  /** Whether reading has had to pause since this was last asked. A FIN that came meanwhile may not have been seen yet. */
  takePaused(): boolean {
    const { hasPaused } = this
    this.hasPaused = false
    return hasPaused
  }

  /** Fails the source unless `expectNothing` or another `expect` comes within `millis`. */
  expect(option: ConnectionTimeout["option"], millis: number): void {
    this.expectations++
    if (millis === Infinity || this.phase !== "Open") return this.expectNothing()
    this.readOption = option
    this.readMillis = millis
    this.alarm.ringBy((this.readDue = this.timers.now() + millis))
  }

  expectNothing(): void {
    if (this.phase !== "AwaitingFin") this.readDue = Infinity
  }

  /** Puts a body's wait for bytes under the idle timeout. */
  stalling(wait: Effect.Effect<void>): Effect.Effect<void> {
    if (this.idleMillis === Infinity) return wait
    return Effect.suspend(() => {
      this.expect("idleTimeout", this.idleMillis)
      const mine = this.expectations
      // Whatever woke the reader may already have set the next deadline.
      return Effect.onExitPrimitive(wait, () => void (this.expectations === mine && this.expectNothing()))
    })
  }

  /** An idle link keeps no process alive, neither by its socket nor by its timer. */
  setIdle(isIdle: boolean): void {
    if (isIdle && this.phase === "Open" && !this.output.isBlocked) this.alarm.stop()
    this.current.setIdle?.(isIdle)
  }

  /** From here on nothing is read unasked, because the next bytes may belong to a TLS handshake. */
  becomeTunnel(): void {
    this.readAhead = 0
    this.expectNothing()
    this.current.pause()
  }

  upgrade(options: TlsOptions): Effect.Effect<void, SocketError> {
    this.current.pause()
    return Effect.map(this.current.upgrade(options), (secure) => (this.current = secure).start(this))
  }

  // Writing

  /**
   * Writes at once, and the Effect waits for room. With `expectsMore`, small pieces leave together with what else is
   * written before the running code has to wait.
   */
  write(pieces: ReadonlyArray<Piece>, expectsMore = false): Effect.Effect<void, TransportError> {
    if (this.output.hasEnded) return Effect.fail(new ConnectionClosed({ reason: "it was closed before a write" }))
    this.output.send(pieces, expectsMore)
    return this.room() ?? this.until(() => this.room())
  }

  flush(): void {
    this.output.flush()
  }

  /** What is being written ends with the connection, so a peer could take a cut for that end. */
  writesUntilClose(): void {
    this.isCutVisible = false
  }

  // Closing

  /** Sends FIN after what has been written, and goes on reading. */
  endWrites(): void {
    this.output.end()
  }

  /** Closes after what has been written. */
  shutDown(manner: Manner): void {
    if (this.phase !== "Open") return
    this.phase = manner
    this.readDue = Infinity
    this.readAhead = READ_AHEAD
    this.source.abort("Closed")
    this.watch()
    this.output.end()
    this.changed()
  }

  /** Closes at once. */
  destroy(): void {
    if (this.phase === "Open") this.output.flush()
    if (this.isReleasing) return
    const isCut = !this.output.isFlushed
    this.leave((transport) => (isCut && !this.isCutVisible ? transport.reset() : transport.destroy()))
  }

  /** Gives up the socket without closing it, and returns the bytes that had been read ahead. */
  detach(): Uint8Array {
    const rest = this.source.buffer.take(Infinity)
    this.leave((transport) => transport.detach?.())
    this.released()
    return rest
  }

  /** Waits until the transport has been released. */
  awaitClosed(): Effect.Effect<void> {
    return this.until(() => (this.phase === "Closed" ? Effect.void : undefined))
  }

  /** For finalizers: a peer that does not read holds this up for the linger at most. */
  awaitClosedSoon(): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.phase === "Closed") return Effect.void
      return Effect.timeoutOrElse(this.awaitClosed(), { duration: this.output.linger, orElse: () => this.close() })
    })
  }

  /** Destroys it, and waits. */
  close(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.destroy()
      return this.awaitClosed()
    })
  }

  // What the transport, the output and the alarm report

  received(bytes: Uint8Array): void {
    const { source } = this
    this.isWanted = false
    source.append(bytes)
    source.arrived()
    this.listener?.linkChanged()
    const max = this.output.isBlocked ? READ_AHEAD : this.readAhead
    if (this.isWanted || source.buffer.length < max) return
    this.hasPaused = true
    this.current.pause()
  }

  ended(): void {
    this.hasPeerEnded = true
    this.source.end()
    this.changed()
    this.listener?.linkChanged()
  }

  failed(cause: Cause.Cause<SocketError>): void {
    // The source first, so that a reader meets the cause before anything that follows from it.
    this.source.fail(cause)
    this.writeFailed(cause)
  }

  writeFailed(cause: Cause.Cause<SocketError>): void {
    this.output.fail(cause)
    this.listener?.linkChanged()
  }

  drained(): void {
    this.output.drained()
  }

  flushed(): void {
    this.output.flushed()
  }

  released(): void {
    if (this.phase !== "Releasing") return
    this.phase = "Closed"
    this.changed()
    this.listener?.linkClosed()
  }

  outputChanged(): void {
    // A blocked write learns of a reset by reading.
    if (this.output.isBlocked && this.source.buffer.length < READ_AHEAD) this.current.resume()
    this.changed()
  }

  expire(now: number): number {
    if (now >= this.output.deadline(this.hasPeerEnded)) this.output.expire(this.hasPeerEnded)
    if (now >= this.readDue) {
      this.readDue = Infinity
      if (this.phase === "AwaitingFin") this.destroy()
      else this.source.fail(Cause.fail(new ConnectionTimeout({ option: this.readOption, millis: this.readMillis })))
    }
    this.listener?.linkChanged()
    return Math.min(this.readDue, this.output.deadline(this.hasPeerEnded))
  }

  private room(): Effect.Effect<void, TransportError> | undefined {
    const { failure, isBlocked } = this.output
    return failure !== undefined ? Effect.failCause(failure) : isBlocked ? undefined : Effect.void
  }

  private changed(): void {
    this.alarm.ringBy(this.output.deadline(this.hasPeerEnded))
    if (this.phase !== "Open") this.goOnClosing()
    const { waiters } = this
    if (waiters === undefined) return
    this.waiters = undefined
    for (const waiter of waiters) waiter()
  }

  private goOnClosing(): void {
    const { output, phase } = this
    if (this.isReleasing) return
    if (output.failure !== undefined) return this.destroy()
    if (!output.isFlushed) return
    if (phase === "answered" || phase === "plain" || this.hasPeerEnded) {
      const patience = phase === "answered" ? 0 : output.patience
      return this.leave((transport) => transport.release(patience))
    }
    if (phase === "AwaitingFin") return
    this.phase = "AwaitingFin"
    this.alarm.ringBy((this.readDue = this.timers.now() + output.linger))
  }

  private leave(letGo: (transport: Transport) => void): void {
    this.phase = "Releasing"
    this.readDue = Infinity
    this.alarm.stop()
    this.source.abort("Closed")
    this.output.fail(CLOSED)
    letGo(this.current)
  }
}

const CLOSED: Cause.Cause<TransportError> = /* @__PURE__ */ Cause.fail(
  /* @__PURE__ */ new ConnectionClosed({ reason: "it was closed during a write" })
)
