// The listening socket: TCP, TLS or Unix.
import * as Effect from "effect/Effect"
import { ServeError } from "effect/http/HttpServerError"
import * as NetAddress from "effect/net/NetAddress"
import * as Net from "node:net"
import * as Tls from "node:tls"
import type { Server } from "../../internal/httpServer/server.ts"
import { toMillis } from "../../internal/link/timers.ts"
import type { Options } from "../NodeHttp1Server.ts"
import { NodeTransport, watchForHiddenReset } from "../transport.ts"

const HANDSHAKE_MILLIS = 10_000

/** Node's timers take no more. */
const MAX_MILLIS = 2 ** 31 - 1

/** A client that has sent its FIN may still be reading. */
const SOCKETS = { allowHalfOpen: true, noDelay: true }

export class Listener {
  private readonly server: Server
  private readonly options: Options
  private readonly socket: Net.Server
  /** The sockets under TLS. Until its handshake ends, nothing else knows of one. */
  private readonly encrypted = new Set<Net.Socket>()

  /** Throws if the TLS options are unusable. */
  constructor(server: Server, options: Options) {
    this.server = server
    this.options = options
    this.socket =
      options.tls === undefined
        ? Net.createServer(SOCKETS, (socket) => server.accept(new NodeTransport(socket, "server"), socket))
        : this.secure(options.tls)
    if (options.maxConnections !== undefined) this.socket.maxConnections = options.maxConnections
    this.socket.on("drop", () => server.missed())
  }

  listen(): Effect.Effect<NetAddress.SocketAddress, ServeError> {
    const { socket } = this
    const listening = Effect.callback<string | Net.AddressInfo, unknown>((resume) => {
      const fail = (cause: unknown): void => resume(Effect.fail(cause))
      socket.on("error", fail).once("listening", () => {
        socket.off("error", fail).on("error", (cause) => this.acceptFailed(cause))
        resume(Effect.succeed(socket.address()!))
      })
      try {
        socket.listen(this.options)
      } catch (cause) {
        fail(cause)
      }
    })
    return Effect.flatMap(listening, (bound): Effect.Effect<NetAddress.SocketAddress, unknown> =>
      typeof bound === "string"
        ? Effect.succeed(NetAddress.unixPathAddress(bound))
        : Effect.fromResult(NetAddress.inetAddressFromIpString(bound.address, bound.port))
    ).pipe(Effect.mapError((cause) => new ServeError({ cause })))
  }

  /** Frees the port, and begins to close the connections. */
  stop(): void {
    this.socket.close()
    this.server.stop()
  }

  close(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.stop()
      return Effect.map(this.server.close(), () => this.encrypted.forEach((socket) => socket.destroy()))
    })
  }

  /** Such as EMFILE. It costs one connection, and the socket goes on listening. */
  private acceptFailed(cause: Error): void {
    this.server.missed()
    Effect.runForkWith(this.server.settings.context)(Effect.logWarning("Could not accept a connection", cause))
  }

  private secure(tls: Tls.TlsOptions): Tls.Server {
    const { encrypted, server } = this
    const fallback = tls.handshakeTimeout ?? Math.min(server.settings.headMillis, HANDSHAKE_MILLIS)
    const handshakeTimeout = Math.min(Math.max(toMillis(this.options.handshakeTimeout, fallback), 1), MAX_MILLIS)
    const protocols = tls.ALPNCallback === undefined ? { ALPNProtocols: ["http/1.1", "http/1.0"] } : {}
    function forget(this: Net.Socket): void {
      encrypted.delete(this)
    }
    return Tls.createServer({ ...protocols, ...tls, noDelay: true, handshakeTimeout })
      .on("connection", (raw: Net.Socket) => encrypted.add(raw.on("close", forget)))
      .on("tlsClientError", (_, socket) => {
        server.missed()
        socket.destroy()
      })
      .on("secureConnection", (socket: Tls.TLSSocket & { readonly _parent?: Net.Socket }) => {
        // Only from here on, or a peer that left during the handshake would be kept until its deadline.
        socket.allowHalfOpen = true
        // If a reset fails the write of the session tickets, TLS reports a clean end, and no later write ever finishes.
        if (this.options.path === undefined) watchForHiddenReset(socket)
        server.accept(new NodeTransport(socket, "server", socket._parent ?? socket), socket)
      })
  }
}
