// The connections to one origin. All bookkeeping is synchronous, so an interruption can never fall between two halves.
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { ConnectionClosed } from "../../Errors.ts"
import type { ClientConnection } from "../client/client.ts"

export interface PoolSettings {
  readonly maxConnections: number
  readonly keepAliveMillis: number
  readonly unreadMillis: number
  readonly clock: Clock.Clock
  readonly fork: (effect: Effect.Effect<void>) => Fiber.Fiber<void>
}

/** How long a response may go unread before a request that needs its slot may take it for dropped. */
const GRACE_MILLIS = 250

/** The same for one that is still being read ahead, which may yet free the slot without being lost. */
const FINISHING_GRACE_MILLIS = 1000

/** With this many connections about to come free, waiting for one is cheaper than opening another. */
const ENOUGH_FINISHING = 4

export const SHUT_DOWN = "its client has been shut down"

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
  private isReviewing = false
  private needsReview = false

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
    connection.keptBy(this)
    if (this.isClosed) connection.close(SHUT_DOWN, false)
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

  connectionChanged(connection: ClientConnection): void {
    this.unread.delete(connection)
    if (connection.closedBecause === undefined) this.idle.push({ connection, since: this.now() })
    else {
      this.connections.delete(connection)
      this.idle = this.idle.filter((entry) => entry.connection !== connection)
    }
    this.review()
  }

  /** Waking a request or closing a connection comes back here, and must not nest once for each of them. */
  private review(): void {
    this.needsReview = true
    if (this.isReviewing) return
    this.isReviewing = true
    try {
      while (this.needsReview && !this.isClosed) {
        this.needsReview = false
        this.serveOrExpire()
      }
    } finally {
      this.isReviewing = false
    }
  }

  /** Does one thing that is due, or else sets the timer. */
  private serveOrExpire(): void {
    const { keepAliveMillis, maxConnections, unreadMillis } = this.settings
    const now = this.now()
    let due = this.idle.length > 0 ? this.idle[0].since + keepAliveMillis : Infinity
    if (now >= due) return this.closeOldestIdle("it was idle for too long")

    const [waiting] = this.queue
    const grant = waiting && this.grantFor(waiting, now)
    if (grant !== undefined) {
      this.queue.delete(waiting)
      this.needsReview = true
      waiting.grant = grant
      return waiting.wake?.()
    }
    // Only a request that wants a new connection can be waiting beside an idle one.
    if (waiting !== undefined && this.idle.length > 0) return this.closeOldestIdle("it made room")

    const size = this.connections.size + this.opening
    const isNeeded = waiting !== undefined && size >= maxConnections
    for (const [connection, { evict, isFinishing, since }] of this.unread) {
      if (evict === undefined) continue
      const grace = isFinishing ? FINISHING_GRACE_MILLIS : GRACE_MILLIS
      const deadline = since + (isNeeded ? Math.min(grace, unreadMillis) : unreadMillis)
      if (now >= deadline) {
        this.unread.delete(connection)
        this.needsReview = true
        return evict()
      }
      due = Math.min(due, deadline)
    }
    if (waiting !== undefined) return this.wakeAt(isNeeded ? due : Math.min(due, waiting.since + GRACE_MILLIS), now)
    if (size > 0) return this.wakeAt(due, now)
    this.close()
    this.onEmpty()
  }

  private closeOldestIdle(reason: string): void {
    this.needsReview = true
    this.idle.shift()!.connection.close(reason, true)
  }

  private grantFor(ticket: Ticket, now: number): Ticket["grant"] {
    // The connection used last is the least likely to have gone stale.
    if (!ticket.wantsNew && this.idle.length > 0) return this.idle.pop()!.connection
    const { maxConnections } = this.settings
    if (this.connections.size + this.opening >= maxConnections) return undefined
    if (!ticket.wantsNew && now < ticket.since + GRACE_MILLIS) {
      let finishing = 0
      for (const { isFinishing, since } of this.unread.values())
        if (isFinishing && now < since + GRACE_MILLIS) finishing++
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

export const shutDown = (): ConnectionClosed => new ConnectionClosed({ reason: SHUT_DOWN })
