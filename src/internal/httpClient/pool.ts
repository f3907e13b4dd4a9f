// The connections to one origin. All bookkeeping is synchronous, so an interruption can never fall between two halves.
import type { ClientConnection, Keeper } from "../client/clientConnection.ts"
import { Alarm, type Sleeper } from "../link/alarm.ts"
import { spread } from "../link/settings.ts"
import type { Timers } from "../link/timers.ts"
import { hintedIdleMillis } from "./reuse.ts"

export interface PoolSettings {
  readonly maxConnections: number
  readonly keepAliveMillis: number
  readonly unreadMillis: number
  readonly maxAgeMillis: number
  /** For housekeeping, which must not keep the process alive. */
  readonly timers: Timers
  /** On the same clock, for a request that waits, which must. */
  readonly waitingTimers: Timers
}

/** How long a response may go unread before a request that needs its slot may take it for dropped. */
const GRACE_MILLIS = 250

/** The same for one that is still being read ahead, which may yet free the slot without being lost. */
const FINISHING_GRACE_MILLIS = 1000

/** With this many connections about to come free, waiting for one is cheaper than opening another. */
const ENOUGH_FINISHING = 4

/** A response that nobody is reading. */
export interface Unread {
  /** It is being read ahead or drained, and is expected to end within this time. `undefined` if it is not. */
  readonly endsInMillis: number | undefined
  /** Gives the response up. A drain has none: it ends by itself. */
  readonly evict: (() => void) | undefined
}

/** A request's claim on the pool, from joining the queue until it has a connection or gives up. */
export interface Ticket {
  readonly wantsNew: boolean
  readonly since: number
  /** An idle connection, or room to open one. */
  grant: Member | "room" | undefined
  wake: (() => void) | undefined
}

/** A connection in a pool. */
export class Member implements Keeper {
  readonly pool: Pool
  readonly connection: ClientConnection
  private hint: string | undefined = undefined
  private hintedMillis = Infinity
  private idleUntil = 0
  /** From this time on it takes no request. */
  private readonly retirement: number

  constructor(pool: Pool, connection: ClientConnection, retirement: number) {
    this.retirement = retirement
    this.pool = pool
    this.connection = connection
    connection.keptBy(this)
  }

  get expiry(): number {
    return this.idleUntil
  }

  /** Takes note of a Keep-Alive field. A server may send it only once. */
  heed(hint: string | undefined): void {
    if (hint === undefined || hint === this.hint) return
    this.hint = hint
    this.hintedMillis = hintedIdleMillis(hint)
  }

  idleFrom(now: number, maxMillis: number): void {
    this.idleUntil = Math.min(now + maxMillis, now + this.hintedMillis, this.retirement)
    this.connection.link.setIdle(true)
  }

  connectionChanged(): void {
    this.pool.memberChanged(this)
  }
}

export class Pool implements Sleeper {
  private readonly settings: PoolSettings
  private readonly onEmpty: () => void
  private readonly members = new Set<Member>()
  private opening = 0
  /** Oldest first, like the two below. */
  private idle: Array<Member> = []
  private readonly unread = new Map<Member, Unread & { readonly since: number }>()
  private readonly queue = new Set<Ticket>()
  private readonly alarm: Alarm
  private readonly waitingAlarm: Alarm
  private phase: "Open" | "Reviewing" | "Outdated" | "Closed" = "Open"

  constructor(settings: PoolSettings, onEmpty: () => void) {
    this.settings = settings
    this.onEmpty = onEmpty
    this.alarm = new Alarm(settings.timers, this)
    this.waitingAlarm = new Alarm(settings.waitingTimers, {
      expire: () => {
        this.review()
        return Infinity
      }
    })
  }

  /** An idle connection, unless other requests were here first. */
  take(): Member | undefined {
    return this.queue.size === 0 ? this.takeIdle(this.now()) : undefined
  }

  join(wantsNew: boolean): Ticket {
    const ticket: Ticket = { wantsNew, since: this.now(), grant: undefined, wake: undefined }
    this.queue.add(ticket)
    this.review()
    return ticket
  }

  /** Turns the ticket's room into a member of the pool. */
  add(ticket: Ticket, connection: ClientConnection): void {
    this.opening--
    this.members.add((ticket.grant = new Member(this, connection, this.now() + spread(this.settings.maxAgeMillis))))
  }

  /** Gives back whatever a ticket holds. */
  cancel(ticket: Ticket): void {
    const { grant } = ticket
    ticket.grant = undefined
    if (grant === "room") this.opening--
    else if (grant !== undefined) return grant.connection.rest()
    this.queue.delete(ticket)
    this.review()
  }

  markUnread(member: Member, unread: Unread): void {
    if (!this.members.has(member)) return
    this.unread.delete(member)
    this.unread.set(member, { ...unread, since: this.now() })
    if (this.queue.size > 0) this.review()
    else this.alarm.ringBy(this.now() + this.settings.unreadMillis)
  }

  /** Reading ahead has stopped at the budget. */
  markParked(member: Member): void {
    const entry = this.unread.get(member)
    if (entry === undefined) return
    this.unread.set(member, { ...entry, endsInMillis: undefined })
    if (this.queue.size > 0) this.review()
  }

  markRead(member: Member): void {
    if (this.unread.delete(member) && this.queue.size > 0) this.review()
  }

  /** The body is over. The connection itself reports next, unless its request is still being sent. */
  markFinished(member: Member): void {
    if (this.unread.size > 0) this.unread.delete(member)
  }

  memberChanged(member: Member): void {
    this.markFinished(member)
    if (member.connection.closedBecause !== undefined) {
      this.members.delete(member)
      const index = this.idle.indexOf(member)
      if (index !== -1) this.idle.splice(index, 1)
      return this.review()
    }
    member.idleFrom(this.now(), this.settings.keepAliveMillis)
    this.idle.push(member)
    this.alarm.ringBy(member.expiry)
    if (this.queue.size > 0) this.review()
  }

  expire(now: number): number {
    const expired = this.idle.filter((member) => member.expiry <= now)
    this.idle = this.idle.filter((member) => member.expiry > now)
    for (const { connection } of expired) connection.close("it was idle for too long", true)
    const due = this.evictUnread(now, false)
    return this.phase === "Closed" ? Infinity : this.idle.reduce((first, { expiry }) => Math.min(first, expiry), due)
  }

  /** Wakes the requests that wait. The client closes the connections. */
  close(): void {
    this.phase = "Closed"
    this.alarm.stop()
    this.waitingAlarm.stop()
    this.idle = []
    for (const ticket of this.queue) ticket.wake?.()
    this.queue.clear()
  }

  private now(): number {
    return this.settings.timers.now()
  }

  /** The connection used last is the least likely to have gone stale. */
  private takeIdle(now: number): Member | undefined {
    const member = this.idle.at(-1)
    // The alarm is late whenever the event loop has been busy.
    if (member === undefined || member.expiry <= now) return undefined
    this.idle.pop()
    member.connection.link.setIdle(false)
    return member
  }

  /** Waking a request or closing a connection comes back here, and must not nest once for each of them. */
  private review(): void {
    if (this.phase === "Reviewing") this.phase = "Outdated"
    if (this.phase !== "Open") return
    try {
      do this.phase = "Reviewing"
      while (this.serveNext() ? !this.isIn("Closed") : this.isIn("Outdated"))
    } finally {
      if (!this.isIn("Closed")) this.phase = "Open"
    }
  }

  private isIn(phase: Pool["phase"]): boolean {
    return this.phase === phase
  }

  /** Does one thing for the first request in the queue. False if nothing can be done for now. */
  private serveNext(): boolean {
    const [ticket] = this.queue
    const size = this.members.size + this.opening
    if (ticket === undefined) {
      this.waitingAlarm.stop()
      if (size > 0) return false
      this.close()
      this.onEmpty()
      return false
    }
    const now = this.now()
    const isFull = size >= this.settings.maxConnections
    const idle = ticket.wantsNew ? undefined : this.takeIdle(now)
    if (idle !== undefined) return this.grant(ticket, idle)
    if (this.idle.length > 0 && (isFull || !ticket.wantsNew)) {
      this.idle.splice(ticket.wantsNew ? 0 : -1, 1)[0].connection.close("it made room", true)
      return true
    }
    const due = isFull ? this.evictUnread(now, true) : this.worthWaitingUntil(ticket, now)
    if (due > now) this.waitingAlarm.ringBy(due)
    else if (!isFull) this.grant(ticket, "room")
    return due <= now
  }

  private grant(ticket: Ticket, grant: Member | "room"): true {
    if (grant === "room") this.opening++
    this.queue.delete(ticket)
    ticket.grant = grant
    ticket.wake?.()
    return true
  }

  /** Gives up the oldest response that has had its time, and returns `now`. Otherwise returns when one will have. */
  private evictUnread(now: number, isNeeded: boolean): number {
    const { unreadMillis } = this.settings
    let due = Infinity
    for (const [member, { endsInMillis, evict, since }] of this.unread) {
      if (evict === undefined) continue
      const grace = endsInMillis === undefined ? GRACE_MILLIS : FINISHING_GRACE_MILLIS
      const deadline = since + (isNeeded ? Math.min(grace, unreadMillis) : unreadMillis)
      due = Math.min(due, deadline)
      if (deadline > now) continue
      this.unread.delete(member)
      evict()
      if (isNeeded) return now
    }
    return due
  }

  private worthWaitingUntil(ticket: Ticket, now: number): number {
    if (ticket.wantsNew) return now
    const ends: Array<number> = []
    for (const { endsInMillis = 0, since } of this.unread.values()) {
      if (since + endsInMillis > now && ends.push(since + endsInMillis) === ENOUGH_FINISHING) {
        return Math.min(...ends, ticket.since + GRACE_MILLIS)
      }
    }
    return now
  }
}
