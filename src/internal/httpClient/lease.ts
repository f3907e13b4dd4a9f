// An exchange on a pooled connection: it tells the pool whether anyone is reading the response.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome } from "../../Body.ts"
import type { ClientConnection } from "../client/client.ts"
import { ClientExchange, type Observer } from "../client/clientExchange.ts"
import type { Lease } from "./httpResponse.ts"
import * as metrics from "./metrics.ts"
import type { Pool } from "./pool.ts"
import type { Prepared } from "../client/prepare.ts"

export class PooledExchange implements Lease, Observer {
  readonly exchange: ClientExchange
  private readonly pool: Pool
  private readonly connection: ClientConnection
  private readonly context: Context.Context<never>
  private readonly isReuse: boolean
  private isTunnel = false

  constructor(pool: Pool, connection: ClientConnection, request: Prepared, context: Context.Context<never>) {
    this.exchange = new ClientExchange(connection, request, this)
    this.pool = pool
    this.connection = connection
    // The whole context would hold the request's span, and through it the response, which could then never be collected.
    this.context = metrics.settingsOf(context)
    this.isReuse = connection.isUsed
    if (this.isReuse) metrics.connectionsReused.updateUnsafe(1, context)
  }

  /** Whether the connection had died while idle, so that the server cannot have begun to answer. */
  provedStale(error: unknown): boolean {
    const tag = (error as { _tag?: unknown })._tag
    return this.isReuse && !this.exchange.wasAnswered && (tag === "SocketError" || tag === "ConnectionClosed")
  }

  /** Effect aborts the signal when it knows that nobody will read the response. */
  dropOn(signal: AbortSignal): void {
    if (!this.isTunnel && !this.exchange.body!.holdsSource) return
    if (signal.aborted) this.drop(Exit.void)
    else signal.addEventListener("abort", () => this.drop(Exit.void), { once: true })
  }

  drop(exit: Exit.Exit<unknown, unknown>): void {
    if (this.isTunnel) return this.connection.close("its tunnel was given up", false)
    const body = this.exchange.body!
    if (body.isClosing) return
    this.connection.link.fork(Effect.suspend(() => body.close(exit)))
    if (body.holdsSource) this.pool.markUnread(this.connection, true, undefined)
  }

  handOver(): void {
    this.connection.retire("it has become a tunnel")
  }

  received(isTunnel: boolean): void {
    const body = this.exchange.body!
    this.isTunnel = isTunnel
    if (this.isTunnel) this.pool.markUnread(this.connection, false, () => this.drop(Exit.void))
    else this.pool.markUnread(this.connection, true, () => body.abort("Unread"))
  }

  released(how: Outcome["_tag"]): void {
    if (how === "Drained") metrics.bodiesDrained.updateUnsafe(1, this.context)
    if (how === "Aborted") metrics.bodiesAborted.updateUnsafe(1, this.context)
    this.pool.markFinished(this.connection)
  }

  touched(): void {
    if (this.exchange.body!.holdsSource) this.pool.markRead(this.connection)
  }

  parked(): void {
    this.pool.markParked(this.connection)
  }
}
