// A transport straight on Node's socket. The socket's callbacks only record news, which the turn delivers.
// The exception is a read that a proxy takes (`offerReads`).
import * as NodeSocket from "@effect/platform-node-shared/NodeSocket"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import * as Scope from "effect/Scope"
import { SocketCloseError, SocketError, SocketReadError, SocketWriteError } from "effect/socket/Socket"
import type * as Net from "node:net"
import { MIN_LENT } from "../../internal/link/outbox.ts"
import { SocketTransport } from "../../internal/link/socketTransport.ts"
import {
  arrived,
  BUDGET,
  flush,
  type News,
  type Receiver,
  tell,
  type TlsOptions,
  type Transport
} from "../../internal/link/transport.ts"
import type { Tap } from "../../internal/link/tap.ts"
import { addBallast } from "../../internal/tuning/ballast.ts"
import { joinSmall } from "../../internal/tuning/slab.ts"
import type { Piece } from "../../internal/write/pieces.ts"
import { IS_NODE } from "../private/runtime.ts"
import { unsentOf } from "../private/socketMembers.ts"
import { canWriteDirectly, writeDirectly } from "./directWrites.ts"
import { lookForReset } from "./hiddenReset.ts"
import { freeRead, READER, type Reading, stopSharing, TAKER } from "./sharedReads.ts"
import { tapSocket } from "./tapSocket.ts"
import * as turn from "./turn.ts"

/** With this high-water mark a socket reports no room until an uncopied array has left, so no app reuses one early. */
export const SOCKET_OPTIONS = { highWaterMark: MIN_LENT } as const

/** Under the few minutes after which NATs and load balancers forget a quiet connection. */
export const TCP_KEEP_ALIVE_MILLIS = 60_000

/**
 * How old the last poll may be when a request goes onto a connection that has been idle: at the first look, and at
 * each later one. A loop that is always slow must not hold a request back for ever.
 */
const MAX_POLL_AGES = [10, 100]

const ENDED: News = (receiver) => receiver.ended()
const DRAINED: News = (receiver) => receiver.output.drained()
const FLUSHED: News = (receiver) => receiver.output.flushed()
const CLOSED: News = (receiver) => {
  if (!receiver.isReleasing) {
    receiver.failed(Cause.fail(new SocketError({ reason: new SocketCloseError({ code: 1006 }) })))
  }
  receiver.released()
}

export const TRANSPORT: unique symbol = Symbol("transport")

export type Attached = Net.Socket & Reading & { [TRANSPORT]: NodeTransport }

// Shared by all sockets. With closures, the benchmark's idle connections take 16% more memory.
const LISTENERS = Object.entries({
  data(this: Attached, bytes: Uint8Array): void {
    this[TRANSPORT].received(bytes)
  },
  end(this: Attached): void {
    this[TRANSPORT].record(ENDED)
  },
  drain(this: Attached): void {
    this[TRANSPORT].record(DRAINED)
  },
  error(this: Attached, cause: NodeJS.ErrnoException): void {
    const reason = cause.syscall === "write" ? new SocketWriteError({ cause }) : new SocketReadError({ cause })
    this[TRANSPORT].record((receiver) => receiver.failed(Cause.fail(new SocketError({ reason }))))
  },
  close(this: Attached): void {
    this[TRANSPORT].record(CLOSED)
  }
})

/** Gives an error to the app's listeners on a socket, but not to the transport's, so that a reply can still be sent. */
export const showError = (socket: Net.Socket, error: unknown): void => {
  for (const listener of socket.rawListeners("error")) {
    if (!LISTENERS.some(([, own]) => own === listener)) listener.call(socket, error)
  }
}

export class NodeTransport implements Transport, turn.Party {
  private readonly socket: Attached
  private readonly role: "client" | "server"
  private readonly raw: Net.Socket
  private receiver!: Receiver
  /** What the next turn will deliver: nothing, the `news` alone, or first the arrival of bytes and then the `news`. */
  private queued: "Nothing" | "News" | "Bytes" = "Nothing"
  private news: Array<News> | undefined = undefined
  private isHolding = false
  /** When reading was last resumed, or `undefined` while it is paused. */
  private readingSince: number | undefined = 0
  private budget = BUDGET

  /** The socket needs `allowHalfOpen`. `raw` is the TCP socket under a TLS one, which alone can send a reset. */
  constructor(socket: Net.Socket, role: "client" | "server", raw: Net.Socket = socket) {
    this.socket = socket as Attached
    this.role = role
    this.raw = raw
  }

  get seesFlush(): boolean {
    return true
  }

  /** The same number of bytes as node:http reads ahead. */
  get readAhead(): number {
    return 131_072
  }

  get unsent(): number | undefined {
    return unsentOf(this.socket)
  }

  start(receiver: Receiver): void {
    const { socket } = this
    this.receiver = receiver
    socket[TRANSPORT] = socket[READER] = this
    for (const [event, listener] of LISTENERS) socket.on(event, listener)
    if (socket.isPaused()) socket.resume()
    if (socket.closed) this.record(CLOSED)
  }

  // From the socket's callbacks

  received(bytes: Uint8Array): void {
    if (IS_NODE) addBallast(bytes.length)
    this.receiver.received(bytes)
    this.enqueue("Bytes")
  }

  record(news: News): void {
    ;(this.news ??= []).push(news)
    this.enqueue("News")
  }

  // From the turn

  run(): void {
    const { queued, receiver } = this
    this.queued = "Nothing"
    this.budget = BUDGET
    if (queued === "Bytes") tell(receiver, arrived)
    const { news } = this
    if (news === undefined) return
    // A FIN interrupts a handler, so the bytes before it get their turn first.
    if (queued === "Bytes" && news.length === 1 && news[0] === ENDED) return this.enqueue("News")
    // One at a time, since each may cause a write, and `write` removes a stale drain from this list.
    while (this.news!.length > 0) tell(receiver, this.news!.shift()!)
    this.news = undefined
  }

  writeHeld(): void {
    this.isHolding = false
    tell(this.receiver, flush)
  }

  // From the link

  resume(): void {
    if (this.readingSince !== undefined) return
    this.readingSince = turn.now()
    this.socket.resume()
  }

  /** Pauses the socket even if the link has done so before, since an app that has the socket may have resumed it. */
  pause(): void {
    this.readingSince = undefined
    this.socket.pause()
  }

  /** Turns shared reads off, so that a paused socket still sees a reset, and keeps its bytes for a TLS handshake. */
  becomeTunnel(): void {
    stopSharing(this.socket)
    this.resume()
  }

  mayGoOn(): boolean {
    if (this.budget-- === BUDGET || (this.budget >= 0 && !turn.isSliceOver())) return true
    this.enqueue("Bytes")
    return false
  }

  caughtUp(): Effect.Effect<void> {
    return Effect.callback((resume) => {
      let looks = 0
      turn.beforeWriting((polledAfter) => {
        const wasPolled = this.queued === "Nothing" && (this.readingSince ?? Infinity) < polledAfter
        const maxAge = MAX_POLL_AGES[looks++]
        if (maxAge !== undefined && (!wasPolled || turn.now() - polledAfter > maxAge)) return false
        resume(Effect.void)
        return true
      })
    })
  }

  hold(): void {
    const wasHolding = this.isHolding
    this.isHolding = true
    if (!wasHolding) turn.write(this)
    turn.writeIfOverdue()
  }

  write(pieces: ReadonlyArray<Piece>): boolean {
    const { socket } = this
    // A drain that has not been delivered yet is an earlier write's, and must not pass for this one's.
    this.news = this.news?.filter((news) => news !== DRAINED)
    const joined = pieces.length === 1 ? pieces : joinSmall(pieces)
    if (joined.length === 1) return socket.write(joined[0])
    socket.cork()
    for (const piece of joined) socket.write(piece)
    socket.uncork()
    // The socket asks for a drain as soon as it is corked with this much, even if the system then takes it all.
    return socket.writable && (!socket.writableNeedDrain || socket.writableLength === 0)
  }

  get canWriteAtOnce(): boolean {
    return canWriteDirectly(this.socket)
  }

  writeAtOnce(pieces: ReadonlyArray<Uint8Array>): number {
    return writeDirectly(this.socket, pieces)
  }

  offerReads(taker: ((lent: Uint8Array) => boolean) | undefined): void {
    this.socket[TAKER] =
      taker &&
      ((lent) => {
        let isTaken = true
        tell(this.receiver, () => (isTaken = taker(lent)))
        if (isTaken) this.enqueue("Bytes")
        return isTaken
      })
  }

  freeRead(part: Uint8Array): void {
    freeRead(part)
  }

  end(isClosing: boolean): void {
    const { socket } = this
    // Closing sends the FIN too, which saves a system call and a turn. TLS has to say goodbye first.
    if (isClosing && socket.writable && socket.writableLength === 0 && !("encrypted" in socket))
      return this.receiver.output.flushed()
    // A failed `end` records nothing here, because the socket's `error` event follows.
    socket.end((error?: Error | null) => (!error || socket.writableFinished) && this.record(FLUSHED))
  }

  release(): void {
    this.destroy(false)
  }

  destroy(withReset: boolean): void {
    try {
      // A reset is refused once the socket is sending its FIN, and the refusal would leak it.
      if (withReset && !this.raw.destroyed && !this.socket.writableEnded) this.raw.resetAndDestroy()
    } catch {
      // A Unix socket has no reset.
    }
    if (this.socket.closed) this.record(CLOSED)
    else this.socket.destroy()
  }

  upgrade(options: TlsOptions): Effect.Effect<Transport, SocketError> {
    return Effect.suspend(() => {
      this.detach()
      const open = Effect.acquireRelease(Effect.succeed(this.socket), (socket) => Effect.sync(() => socket.destroy()))
      return NodeSocket.fromDuplex(open, { tlsServer: this.role === "server", disableReconnects: true })
    }).pipe(
      Effect.flatMap((plain) => SocketTransport.open(plain, Scope.makeUnsafe())),
      Effect.flatMap((transport) => transport.upgrade(options))
    )
  }

  lookForReset(): void {
    lookForReset(this.socket)
  }

  setIdle(isIdle: boolean): void {
    if (isIdle) this.socket.unref()
    else this.socket.ref()
  }

  /** The socket is left paused, and an error on it stays harmless. */
  detach(tap?: Tap): void {
    const { socket } = this
    if (tap !== undefined) tapSocket(socket, tap)
    this.becomeTunnel()
    this.pause()
    for (const [event, listener] of LISTENERS) socket.off(event, listener)
    socket.on("error", constVoid)
    // Node reports an end once, so the socket's next owner would never hear of this one.
    if (socket.readableEnded) socket.destroySoon()
  }

  private enqueue(work: "News" | "Bytes"): void {
    if (this.queued === "Nothing") turn.run(this)
    if (this.queued !== "Bytes") this.queued = work
  }
}
