// The connections to one origin. All bookkeeping is synchronous, so an interruption can never fall between two halves.
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { ConnectionClosed } from "../../Errors.ts"
import type { ClientConnection } from "./client.ts"

export interface PoolSettings {
  readonly maxConnections: number
  readonly keepAliveMillis: number
  readonly unreadMillis: number
  /** How long a response may go unread before it counts as dropped. */
  readonly graceMillis: number
  readonly clock: Clock.Clock
  readonly fork: (effect: Effect.Effect<void>) => Fiber.Fiber<void>
}

/** With this many connections about to come free, waiting for one is cheaper than opening another. */
const ENOUGH_FINISHING = 4

/** A connection whose response nobody is reading. */
interface Unread {
  readonly since: number
  /** It is being read ahead or drained, and may soon be idle. */
  isFinishing: boolean
  /** Gives the response up. A drain has none: it ends by itself. */
  readonly evict: (() => void) | undefined
}

/** A request's claim on the pool, from joining the queue until it has a connection or gives up. */
export interface Ticket {
  readonly wantsNew: boolean
  readonly since: number
  /** An idle connection, or room to open one. */
  grant: ClientConnection | "room" | undefined
  wake: (() => void) | undefined
}

export class Pool {
  private readonly settings: PoolSettings
  private readonly onEmpty: () => void
  private readonly connections = new Set<ClientConnection>()
  private opening = 0
  /** Oldest first, like the two below. */
  private idle: Array<{ readonly connection: ClientConnection; readonly since: number }> = []
  private readonly unread = new Map<ClientConnection, Unread>()
  private readonly queue = new Set<Ticket>()
  private timer: { readonly at: number; readonly fiber: Fiber.Fiber<void> } | undefined = undefined
  private isClosed = false

  constructor(settings: PoolSettings, onEmpty: () => void) {
    this.settings = settings
    this.onEmpty = onEmpty
  }

  join(wantsNew: boolean): Ticket {
    const ticket: Ticket = { wantsNew, since: this.now(), grant: undefined, wake: undefined }
    this.queue.add(ticket)
    this.review()
    return ticket
  }

  awaitGrant(ticket: Ticket): Effect.Effect<ClientConnection | "room", ConnectionClosed> {
    if (ticket.grant !== undefined) return Effect.succeed(ticket.grant)
    return Effect.callback((resume) => {
      ticket.wake = () => resume(ticket.grant === undefined ? shutDown() : Effect.succeed(ticket.grant))
      if (ticket.grant !== undefined || this.isClosed) ticket.wake()
    })
  }

  /** Turns the ticket's room into a member of the pool. */
  add(ticket: Ticket, connection: ClientConnection): void {
    this.opening--
    ticket.grant = connection
    this.connections.add(connection)
    connection.onChange = () => this.onChange(connection)
    if (this.isClosed) connection.close("its client has been shut down", false)
  }

  /** Gives back whatever a ticket holds. A ticket whose connection went into an exchange holds nothing. */
  cancel(ticket: Ticket): void {
    const { grant } = ticket
    ticket.grant = undefined
    if (grant === "room") this.opening--
    else if (grant !== undefined) return grant.rest()
    this.queue.delete(ticket)
    this.review()
  }

  markUnread(connection: ClientConnection, isFinishing: boolean, evict: (() => void) | undefined): void {
    if (!this.connections.has(connection)) return
    this.unread.delete(connection)
    this.unread.set(connection, { since: this.now(), isFinishing, evict })
    this.review()
  }

  markParked(connection: ClientConnection): void {
    const entry = this.unread.get(connection)
    if (entry === undefined) return
    entry.isFinishing = false
    this.review()
  }

  markRead(connection: ClientConnection): void {
    if (this.unread.delete(connection) && this.queue.size > 0) this.review()
  }

  /** The body is over. The connection itself reports next, unless its request is still being sent. */
  markFinished(connection: ClientConnection): void {
    this.unread.delete(connection)
  }

  /** The connections themselves are closed by their scopes. */
  close(): void {
    this.isClosed = true
    this.timer?.fiber.interruptUnsafe()
    for (const ticket of this.queue) ticket.wake?.()
    this.queue.clear()
  }

  private now(): number {
    return Number(this.settings.clock.monotonicTimeNanosUnsafe()) / 1e6
  }

  private onChange(connection: ClientConnection): void {
    this.unread.delete(connection)
    if (connection.closedBecause === undefined) this.idle.push({ connection, since: this.now() })
    else {
      this.connections.delete(connection)
      this.idle = this.idle.filter((entry) => entry.connection !== connection)
    }
    this.review()
  }

  /** Expires what is due, serves the queue, and sets the timer. Closing a connection comes back here. */
  private review(): void {
    if (this.isClosed) return
    const { graceMillis, keepAliveMillis, unreadMillis } = this.settings
    const now = this.now()
    if (this.idle.length > 0 && now >= this.idle[0].since + keepAliveMillis) {
      return this.idle[0].connection.close("it was idle for too long", true)
    }

    for (const ticket of this.queue) {
      const grant = this.grantFor(ticket, now)
      if (grant === undefined) break
      this.queue.delete(ticket)
      ticket.grant = grant
      ticket.wake?.()
    }
    if (this.isClosed) return

    const isFull = this.connections.size + this.opening >= this.settings.maxConnections
    const [waiting] = this.queue
    // Only a request that wants a new connection can be waiting beside an idle one.
    if (waiting !== undefined && this.idle.length > 0) return this.idle[0].connection.close("it made room", true)
    let due = this.idle.length > 0 ? this.idle[0].since + keepAliveMillis : Infinity
    for (const [connection, { evict, since }] of this.unread) {
      if (evict === undefined) continue
      const deadline = since + (waiting !== undefined && isFull ? Math.min(graceMillis, unreadMillis) : unreadMillis)
      if (now >= deadline) {
        this.unread.delete(connection)
        return evict()
      }
      due = Math.min(due, deadline)
      break
    }
    if (waiting !== undefined && !isFull) due = Math.min(due, waiting.since + graceMillis)
    if (waiting === undefined && this.connections.size + this.opening === 0) {
      this.close()
      this.onEmpty()
    } else this.wakeAt(due, now)
  }

  private grantFor(ticket: Ticket, now: number): Ticket["grant"] {
    // The connection used last is the least likely to have gone stale.
    if (!ticket.wantsNew && this.idle.length > 0) return this.idle.pop()!.connection
    const { graceMillis, maxConnections } = this.settings
    if (this.connections.size + this.opening >= maxConnections) return undefined
    if (!ticket.wantsNew && now < ticket.since + graceMillis) {
      let finishing = 0
      for (const { isFinishing, since } of this.unread.values())
        if (isFinishing && now < since + graceMillis) finishing++
      if (finishing >= ENOUGH_FINISHING) return undefined
    }
    this.opening++
    return "room"
  }

  private wakeAt(at: number, now: number): void {
    if (at >= (this.timer?.at ?? Infinity)) return
    this.timer?.fiber.interruptUnsafe()
    const wake = Effect.map(Effect.sleep(Math.ceil(at - now)), () => {
      this.timer = undefined
      this.review()
    })
    this.timer = { at, fiber: this.settings.fork(wake) }
  }
}

export const shutDown = (): ConnectionClosed => new ConnectionClosed({ reason: "its client has been shut down" })
