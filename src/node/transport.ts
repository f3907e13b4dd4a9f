// A transport straight on Node's socket, without a fiber or a Stream in between.
import * as NodeSocket from "@effect/platform-node-shared/NodeSocket"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { SocketCloseError, SocketError, SocketReadError, SocketWriteError } from "effect/socket/Socket"
import type * as Net from "node:net"
import { joinSmall } from "../internal/link/joinSmall.ts"
import { SocketTransport } from "../internal/link/socketTransport.ts"
import type { Receiver, TlsOptions, Transport } from "../internal/link/transport.ts"
import type { Piece } from "../internal/write/pieces.ts"

const RECEIVER = Symbol("receiver")

type Attached = Net.Socket & { [RECEIVER]: Receiver }

// Shared by all sockets, because closures would add to every idle connection.
const LISTENERS = Object.entries({
  data(this: Attached, bytes: Uint8Array): void {
    this[RECEIVER].received(bytes)
  },
  end(this: Attached): void {
    this[RECEIVER].ended()
  },
  drain(this: Attached): void {
    this[RECEIVER].drained()
  },
  error(this: Attached, cause: NodeJS.ErrnoException): void {
    const reason = cause.syscall === "write" ? new SocketWriteError({ cause }) : new SocketReadError({ cause })
    this[RECEIVER].failed(Cause.fail(new SocketError({ reason })))
  },
  close(this: Attached): void {
    const receiver = this[RECEIVER]
    if (!receiver.isReleasing) {
      receiver.failed(Cause.fail(new SocketError({ reason: new SocketCloseError({ code: 1006 }) })))
    }
    receiver.released()
  }
})

/**
 * A listener for the `end` of a TCP socket, where that may stand for a reset. After a real FIN the socket still has a
 * peer, unless it has sent its own; after a reset it has none.
 */
function reportHiddenReset(this: Net.Socket): void {
  if (this.destroyed || this.writableEnded || this.remoteAddress !== undefined) return
  this.emit("error", Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" }))
}

export const watchForHiddenReset = (socket: Net.Socket): void => void socket.on("end", reportHiddenReset)

const ignore = (): void => {}

export class NodeTransport implements Transport {
  protected readonly socket: Attached
  private readonly role: "client" | "server"
  private readonly raw: Net.Socket
  private isPaused = true

  /** A server's socket needs `allowHalfOpen`. `raw` is the TCP socket under a TLS one, which alone can send a reset. */
  constructor(socket: Net.Socket, role: "client" | "server", raw: Net.Socket = socket) {
    this.socket = socket as Attached
    this.role = role
    this.raw = raw
  }

  get seesFlush(): boolean {
    return true
  }

  start(receiver: Receiver): void {
    const { socket } = this
    socket[RECEIVER] = receiver
    socket.pause()
    for (const [event, listener] of LISTENERS) socket.on(event, listener)
    if (socket.closed) process.nextTick(() => socket.emit("close", true))
  }

  resume(): void {
    if (!this.isPaused) return
    this.isPaused = false
    this.socket.resume()
  }

  pause(): void {
    if (this.isPaused) return
    this.isPaused = true
    this.socket.pause()
  }

  write(pieces: ReadonlyArray<Piece>): boolean {
    const { socket } = this
    const joined = pieces.length === 1 ? pieces : joinSmall(pieces)
    if (joined.length === 1) return socket.write(joined[0])
    socket.cork()
    for (const piece of joined) socket.write(piece)
    socket.uncork()
    return !socket.writableNeedDrain && socket.writable
  }

  end(): void {
    const { socket } = this
    // After a failure the error is what counts, and it is on its way.
    socket.end((error?: Error | null) => (!error || socket.writableFinished) && socket[RECEIVER].flushed())
  }

  release(): void {
    this.destroy()
  }

  destroy(): void {
    if (this.socket.closed) this.socket[RECEIVER].released()
    else this.socket.destroy()
  }

  reset(): void {
    try {
      // A reset is refused once the socket is sending its FIN, and the refusal would leak it.
      if (!this.raw.destroyed && !this.socket.writableEnded) this.raw.resetAndDestroy()
    } catch {
      // A Unix socket has no reset.
    }
    this.destroy()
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

  setIdle(isIdle: boolean): void {
    if (isIdle) this.socket.unref()
    else this.socket.ref()
  }

  /** The socket is left paused, and an error on it stays harmless. */
  detach(): void {
    this.pause()
    for (const [event, listener] of LISTENERS) this.socket.off(event, listener)
    this.socket.on("error", ignore)
  }
}
