// The client role: exchanges take turns to write and to read, in the order in which they were sent.
import * as Effect from "effect/Effect"
import * as Pipeable from "effect/Pipeable"
import type * as Scope from "effect/Scope"
import type { Socket, SocketError } from "effect/socket/Socket"
import type { Client, Options, TransportError } from "../../Connection.ts"
import type * as Head from "../../Head.ts"
import { MessageReader } from "../streams/messageReader.ts"
import { Link } from "../link/link.ts"
import { toMillis } from "../link/time.ts"

/** An exchange's place in the queue. */
export interface Turn {
  /** The next request may be written. */
  readonly letsNextWrite: boolean
  /** Its request was at least partly written, and nobody will read its response. */
  isAbandoned: boolean
  /** Set while it waits for its turn. */
  readonly wake: (() => void) | undefined
  stop(): void
}

export class ClientConnection extends Pipeable.Class {
  readonly link: Link
  readonly reader: MessageReader<Head.Response, TransportError, unknown>
  readonly headMillis: number
  readonly turns: Array<Turn> = []
  /** Why it takes no more requests. */
  closedBecause: string | undefined = undefined
  /** It has finished an exchange, or has been idle in a pool. */
  isUsed = false
  /** Called when it has become idle, and when it has closed. */
  onChange: (() => void) | undefined = undefined
  private isWatching = false

  static open(
    socket: Socket,
    scope: Scope.Closeable,
    options: Options<unknown> | undefined,
    defaultMillis: number
  ): Effect.Effect<ClientConnection, SocketError> {
    return Effect.map(
      Link.open(socket, scope, toMillis(options?.idleTimeout, defaultMillis)),
      (link) => new ClientConnection(link, options, toMillis(options?.headTimeout, defaultMillis))
    )
  }

  private constructor(link: Link, options: Options<unknown> | undefined, headMillis: number) {
    super()
    this.link = link
    this.reader = new MessageReader(link.source, "Response", { policy: options?.policy, drain: options?.drain })
    this.headMillis = headMillis
  }

  mayWrite(turn: Turn): boolean {
    const index = this.turns.indexOf(turn)
    return index === 0 || (index > 0 && this.turns[index - 1].letsNextWrite)
  }

  /** Takes an exchange that has finished both ways, or has not written a byte, out of the queue. */
  leave(turn: Turn): void {
    const index = this.turns.indexOf(turn)
    if (index === -1) return
    this.turns.splice(index, 1)
    if (this.turns[0]?.isAbandoned) this.abandon(this.turns[0])
    else if (this.turns.length > 0) this.turns[index]?.wake?.()
    else if (this.isUsed) this.rest()
  }

  /** Tells the exchange behind this one that it may be able to write. */
  wakeAfter(turn: Turn): void {
    if (this.turns.at(-1) !== turn) this.turns[this.turns.indexOf(turn) + 1]?.wake?.()
  }

  /** The connection cannot go past this exchange, but those before it may still finish. */
  abandon(turn: Turn): void {
    turn.isAbandoned = true
    if (this.turns[0] === turn) return this.close("a request on it failed or was given up", false)
    turn.stop()
    turn.wake?.()
  }

  /** Becomes idle. From here on, whatever the peer sends without a request retires the connection. */
  rest(): void {
    this.isUsed = true
    this.watch()
    if (this.closedBecause === undefined) this.onChange?.()
  }

  /** Closes the connection if bytes or an end have come that no request asked for. */
  checkIdle(): void {
    const { source } = this.link
    if (source.buffer.length > 0) this.close("the peer sent bytes that no request asked for", false)
    else if (source.isExhausted) this.close("the peer closed it", false)
  }

  /** Takes no more requests, and leaves the link as it is. */
  retire(reason: string): void {
    if (this.closedBecause !== undefined) return
    this.closedBecause = reason
    for (const turn of this.turns.splice(0)) {
      turn.stop()
      turn.wake?.()
    }
    this.link.source.wake()
    this.onChange?.()
  }

  close(reason: string, isOrderly: boolean): void {
    this.link.fork(this.closing(reason, isOrderly))
  }

  closing(reason: string, isOrderly: boolean): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.retire(reason)
      return isOrderly ? this.link.close() : this.link.destroy()
    })
  }

  /** Keeps a read open while idle. If a request comes first, the same read brings its response. */
  private watch(): void {
    const { source } = this.link
    if (source.buffer.length === 0) source.poll()
    this.checkIdle()
    if (this.isWatching || this.closedBecause !== undefined) return
    this.isWatching = true
    source.listen(() => {
      this.isWatching = false
      if (this.turns.length === 0 && this.closedBecause === undefined) this.watch()
    })
  }
}

export const toConnection = (self: Client<unknown>): ClientConnection => self as unknown as ClientConnection
