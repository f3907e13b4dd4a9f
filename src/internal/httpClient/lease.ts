// An exchange on a pooled connection: it tells the pool whether anyone is reading the response.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome } from "../../Body.ts"
import type { Response } from "../../Connection.ts"
import { ClientExchange, type Observer } from "../client/clientExchange.ts"
import type { Prepared } from "../client/prepare.ts"
import * as metrics from "./clientMetrics.ts"
import type { Member } from "./pool.ts"
import { screenResponse } from "./responseLimits.ts"
import { hintedIdleMillis, mayGetLateBody } from "./reuse.ts"
import { kindOf } from "./unreadBodies.ts"

export class Lease implements Observer {
  readonly exchange: ClientExchange
  readonly screen: Observer["screen"] = screenResponse
  private readonly member: Member
  private readonly isReuse: boolean
  private context: Context.Context<never>
  private response: Response | undefined = undefined
  private isKept = false

  constructor(member: Member, request: Prepared, context: Context.Context<never>) {
    this.exchange = new ClientExchange(member.connection, request, this)
    this.member = member
    this.context = context
    this.isReuse = member.connection.isUsed
    if (this.isReuse) metrics.connectionsReused.updateUnsafe(1, context)
  }

  /** The response still needs its connection. */
  get holdsConnection(): boolean {
    return this.response!.framing._tag === "Tunnel" || this.exchange.body!.holdsSource
  }

  /** Whether the connection had died while idle, so that the server cannot have begun to answer. */
  provedStale(error: unknown): boolean {
    const tag = (error as { _tag?: unknown })._tag
    return this.isReuse && !this.exchange.wasAnswered && (tag === "SocketError" || tag === "ConnectionClosed")
  }

  /** Keeps only what the metrics need. The caller's span holds the response, which could otherwise never be collected. */
  forgetCaller(): void {
    this.context = this.exchange.body!.holdsSource ? metrics.settingsOf(this.context) : Context.empty()
  }

  /** Nobody wants the response any more. A response that is wholly in memory holds no connection, and stays readable. */
  giveUp(reason: string): void {
    const { response } = this
    if (response === undefined || response.framing._tag === "Tunnel") this.member.connection.close(reason, false)
    else if (this.exchange.body!.holdsSource && !this.isKept) this.drop(Exit.void)
  }

  /** Settles the body without keeping the caller waiting. */
  drop(exit: Exit.Exit<unknown, unknown>): void {
    const { member } = this
    const body = this.exchange.body!
    if (body.isClosing) return
    member.connection.link.fork(Effect.suspend(() => body.close(exit)))
    if (body.holdsSource) member.pool.markUnread(member, kindOf(this.response!), undefined)
  }

  /** Effect aborts the request when a second Stream is refused. That must not take the body from the first. */
  keepForReader(): void {
    this.isKept = true
  }

  /** Takes the connection out of the pool. */
  handOver(): void {
    this.member.connection.retire("it has become a tunnel")
  }

  answered(response: Response): void {
    const { member } = this
    this.response = response
    if (response.framing._tag === "Tunnel") {
      return member.pool.markUnread(member, "parked", () => this.giveUp("its tunnel was not taken"))
    }
    member.hintedMillis = hintedIdleMillis(response) ?? member.hintedMillis
    if (mayGetLateBody(response))
      member.connection.machine.stopAfter(1, "a response described a body that it did not have")
  }

  unread(isOverBudget: boolean): void {
    const { exchange, member } = this
    member.pool.markUnread(member, isOverBudget ? "parked" : kindOf(this.response!), () =>
      exchange.body!.abort("Unread")
    )
  }

  /** Only counts. `ClientExchange.released` closes or frees the connection, which then reaches `Pool.takeBack`. */
  released(how: Outcome["_tag"]): void {
    if (how === "Drained") metrics.bodiesDrained.updateUnsafe(1, this.context)
    if (how === "Aborted") metrics.bodiesAborted.updateUnsafe(1, this.context)
    this.member.pool.markFinished(this.member)
  }

  touched(): void {
    if (this.exchange.body!.holdsSource) this.member.pool.markRead(this.member)
  }
}
