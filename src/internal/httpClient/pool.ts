// The connections to one origin. All bookkeeping is synchronous, so no interruption can leave it half done.
import type * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { TransportError } from "../../Connection.ts"
import type { ClientConnection } from "../client/clientConnection.ts"
import { Alarm } from "../link/alarm.ts"
import { spread } from "../link/settings.ts"
import type { Timers } from "../link/timers.ts"
import { type Kind, UnreadBodies } from "./unreadBodies.ts"

export interface PoolSettings {
  readonly maxConnections: number
  readonly keepAliveMillis: number
  readonly unreadMillis: number
  readonly maxAgeMillis: number
  /** For housekeeping, which must not keep the process alive. */
  readonly timers: Timers
  /** On the same clock, for a request that waits, which must keep the process alive. */
  readonly waitingTimers: Timers
  /** The context for opening connections. It is the client's, since a connection must not keep a request's services. */
  readonly context: Context.Context<never>
}

/** Opens a connection, which belongs to `adopt` from the moment of that call. `caller` is only for the metrics. */
export type Dial = (
  caller: Context.Context<never>,
  adopt: (connection: ClientConnection) => void
) => Effect.Effect<void, TransportError>

/** A request's place in the queue. */
export interface Ticket {
  readonly wantsNew: boolean
  readonly since: number
  readonly caller: Context.Context<never>
  /** Gives the request its connection. A request that does not then use that must call `cancel`. */
  readonly outcome: Deferred.Deferred<Member, TransportError>
  granted?: Member | undefined
  /** The fiber that opens a connection for it. After `cancel`, that still has the connector's finalizers to run. */
  opener?: Fiber.Fiber<unknown, TransportError>
}

/** A connection in a pool. */
export interface Member {
  readonly pool: Pool
  readonly connection: ClientConnection
  /** The end of its `maxConnectionAge`, after which it takes no request. */
  readonly retirement: number
  /** The idle time that the server's Keep-Alive field allows. A server may send that only with its first response. */
  hintedMillis: number
  idleUntil: number
}

export class Pool {
  private readonly settings: PoolSettings
  private readonly dial: Dial
  private readonly onEmpty: () => void
  private members = 0
  /** Oldest first, like the queue. */
  private idle: Array<Member> = []
  private readonly unread = new UnreadBodies<Member>()
  private readonly queue = new Set<Ticket>()
  /** The tickets for which a connection is being opened. */
  private readonly dialing = new Set<Ticket>()
  private readonly alarm: Alarm
  private readonly waitingAlarm: Alarm
  private isServing = false

  constructor(settings: PoolSettings, dial: Dial, onEmpty: () => void) {
    this.settings = settings
    this.dial = dial
    this.onEmpty = onEmpty
    this.alarm = new Alarm(settings.timers, { expire: (now) => this.expire(now) })
    this.waitingAlarm = new Alarm(settings.waitingTimers, { expire: () => (this.serve(), Infinity) })
  }

  /** An idle connection, unless other requests were here first. */
  take(): Member | undefined {
    return this.queue.size === 0 ? this.takeIdle() : undefined
  }

  /** Queues a request. With `wantsNew` it gets a connection that has never been used. */
  join(wantsNew: boolean, caller: Context.Context<never>): Ticket {
    const ticket: Ticket = { wantsNew, since: this.now(), caller, outcome: Deferred.makeUnsafe() }
    this.queue.add(ticket)
    this.serve()
    return ticket
  }

  /** Fails a ticket, and gives back what it holds: its place, its attempt to connect, or its connection. */
  cancel(ticket: Ticket, why: Effect.Effect<never, TransportError>): void {
    const { granted } = ticket
    ticket.granted = undefined
    this.queue.delete(ticket)
    Deferred.doneUnsafe(ticket.outcome, why)
    granted?.connection.rest()
    this.serve()
  }

  /** Fails the requests that wait. The pool is gone once the client has closed its connections. */
  close(why: Effect.Effect<never, TransportError>): void {
    const tickets = [...this.queue, ...this.dialing]
    this.queue.clear()
    for (const ticket of tickets) this.cancel(ticket, why)
  }

  /** Notes that nobody is reading the member's response. `evict` aborts that response. */
  markUnread(member: Member, kind: Kind, evict: (() => void) | undefined): void {
    if (member.connection.closedBecause !== undefined) return
    this.unread.set(member, kind, evict, this.now())
    this.alarm.ringBy(this.now() + this.settings.unreadMillis)
    this.serve()
  }

  /** A reader has come, so the member will not be free soon. */
  markRead(member: Member): void {
    if (this.unread.delete(member)) this.serve()
  }

  /** The body is over. Serving the queue now would open a needless connection, so that waits for `takeBack`. */
  markFinished(member: Member): void {
    this.unread.delete(member)
  }

  private now(): number {
    return this.settings.timers.now()
  }

  private add(connection: ClientConnection): Member {
    const retirement = this.now() + spread(this.settings.maxAgeMillis)
    const member: Member = { pool: this, connection, retirement, hintedMillis: Infinity, idleUntil: 0 }
    this.members++
    connection.keptBy(() => this.takeBack(member))
    return member
  }

  /** The member has become idle, or has closed. */
  private takeBack(member: Member): void {
    const { connection, hintedMillis, retirement } = member
    this.unread.delete(member)
    if (connection.closedBecause === undefined) {
      member.idleUntil = Math.min(this.now() + Math.min(this.settings.keepAliveMillis, hintedMillis), retirement)
      connection.link.setIdle(true)
      this.idle.push(member)
      this.alarm.ringBy(member.idleUntil)
    } else {
      this.members--
      if (this.idle.includes(member)) this.idle.splice(this.idle.indexOf(member), 1)
    }
    this.serve()
  }

  /** Takes the connection that was used last, which is the least likely to have gone stale. */
  private takeIdle(): Member | undefined {
    const member = this.idle.at(-1)
    // The alarm is late whenever the event loop has been busy.
    if (member === undefined || member.idleUntil <= this.now()) return undefined
    this.idle.pop()
    member.connection.link.setIdle(false)
    return member
  }

  /** Closes what has been idle or unread for too long, and returns when to do that again. */
  private expire(now: number): number {
    const expired = this.idle.filter(({ idleUntil }) => idleUntil <= now)
    this.idle = this.idle.filter(({ idleUntil }) => idleUntil > now)
    for (const { connection } of expired) connection.close("it was idle for too long", true)
    let due = now
    while (due <= now) due = this.unread.evictOne(now, this.settings.unreadMillis, false)
    return this.idle.reduce((first, { idleUntil }) => Math.min(first, idleUntil), due)
  }

  /** Serves the queue in order. Waking a request or closing a connection comes back here, which must not nest. */
  private serve(): void {
    if (this.isServing) return
    this.isServing = true
    try {
      for (let [ticket] = this.queue; ticket !== undefined; [ticket] = this.queue) {
        const now = this.now()
        const due = this.advance(ticket, now)
        if (due > now) return this.waitingAlarm.ringBy(due)
      }
    } finally {
      this.isServing = false
    }
    this.waitingAlarm.stop()
    if (this.members + this.dialing.size > 0) return
    this.alarm.stop()
    this.onEmpty()
  }

  /** Takes one step for the first ticket in the queue. Returns `now`, or the time until which the ticket has to wait. */
  private advance(ticket: Ticket, now: number): number {
    const { idle, settings, unread } = this
    const { since, wantsNew } = ticket
    const isFull = this.members + this.dialing.size >= settings.maxConnections
    const member = wantsNew ? undefined : this.takeIdle()
    if (member !== undefined) this.grant(ticket, member)
    else if (idle.length > 0 && (isFull || !wantsNew)) {
      // Either the newest idle connection has expired, or the oldest must make room for a new one.
      idle.splice(wantsNew ? 0 : -1, 1)[0].connection.close("it made room", true)
    } else if (isFull) return unread.evictOne(now, settings.unreadMillis, true)
    else {
      const due = wantsNew ? now : unread.worthWaitingUntil(now, since)
      if (due > now) return due
      this.open(ticket)
    }
    return now
  }

  /** Opens a connection in a fiber of its own, which stops if the ticket is cancelled. */
  private open(ticket: Ticket): void {
    let member: Member | undefined
    this.queue.delete(ticket)
    this.dialing.add(ticket)
    const opening = this.dial(ticket.caller, (connection) => {
      // The fiber may yield before it ends, and a connection that counted twice until then could make the pool seem full.
      this.dialing.delete(ticket)
      member = this.add(connection)
    })
    ticket.opener = Effect.runForkWith(this.settings.context)(Effect.raceFirst(opening, Deferred.await(ticket.outcome)))
    ticket.opener.addObserver((exit) => {
      this.dialing.delete(ticket)
      if (member !== undefined) this.grant(ticket, member)
      else if (exit._tag === "Failure") Deferred.doneUnsafe(ticket.outcome, Effect.failCause(exit.cause))
      this.serve()
    })
  }

  private grant(ticket: Ticket, member: Member): void {
    this.queue.delete(ticket)
    if (Deferred.isDoneUnsafe(ticket.outcome)) return member.connection.rest()
    Deferred.doneUnsafe(ticket.outcome, Effect.succeed((ticket.granted = member)))
  }
}
