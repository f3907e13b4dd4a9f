/**
 * Effect's `HttpClient` over Node's TCP, TLS and Unix sockets.
 */
import * as NodeSocket from "@effect/platform-node-shared/NodeSocket"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { HttpClient } from "effect/http/HttpClient"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { SocketError, SocketOpenError } from "effect/socket/Socket"
import * as Net from "node:net"
import * as Tls from "node:tls"
import * as Http1Client from "../Http1Client.ts"

/** The options of `Http1Client`, and those of Node's sockets. */
export interface Options extends Http1Client.Options {
  /** For `https:` origins, such as `ca`, or `cert` and `key`. Certificates are verified unless this says otherwise. */
  readonly tls?: Tls.ConnectionOptions | undefined
  /** A Unix socket that takes every request. The URL still gives the Host field and the scheme. */
  readonly socketPath?: string | undefined
  /** The time to connect and to finish the TLS handshake. Default: 10 s. */
  readonly connectTimeout?: Duration.Input | undefined
}

const openError = (cause: unknown): SocketError =>
  new SocketError({ reason: new SocketOpenError({ kind: "Unknown", cause }) })

const dial = ({ host, port, secure }: Http1Client.Origin, { socketPath, tls }: Options): Net.Socket => {
  const address = socketPath === undefined ? { host, port } : { path: socketPath }
  if (!secure) return Net.connect(address)
  // RFC 6066 section 3: SNI carries names, never addresses.
  const name = Net.isIP(host) === 0 ? { servername: host.replace(/\.$/, "") } : {}
  return Tls.connect({ ALPNProtocols: ["http/1.1"], ...name, ...tls, host, ...address })
}

/**
 * With libuv 1.51 (Node 22.19) and older, a reset that arrives together with data is reported as a clean end, which
 * would complete an until-close body. After a real FIN the socket still has a peer; after a reset it has none.
 */
const reportHiddenReset = (socket: Net.Socket): void => {
  if (socket.destroyed || socket.remoteAddress !== undefined) return
  socket.emit("error", Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" }))
}

const [uvMajor, uvMinor] = (process.versions.uv ?? "").split(".").map(Number)

// `NodeSocket.makeTls` cannot turn off Nagle's algorithm, and dies on a bad key or port instead of failing.
const open = Effect.fnUntraced(function* (
  origin: Http1Client.Origin,
  options: Options
): Effect.fn.Return<Net.Socket, SocketError, Scope.Scope> {
  const socket = yield* Effect.acquireRelease(
    Effect.try({ try: () => dial(origin, options).on("error", () => {}), catch: openError }),
    (opened) => Effect.sync(() => opened.destroy())
  )
  if (uvMajor === 1 && uvMinor < 52 && options.socketPath === undefined)
    socket.once("end", () => reportHiddenReset(socket))
  return yield* Effect.callback<Net.Socket, SocketError>((resume) => {
    socket.once(origin.secure ? "secureConnect" : "connect", () => resume(Effect.succeed(socket.setNoDelay())))
    socket.once("error", (cause) => resume(Effect.fail(openError(cause))))
  })
})

/**
 * `layer` with options.
 *
 * ```ts
 * import { Policy } from "effect-http1"
 * import { NodeHttp1Client } from "effect-http1/node"
 *
 * const forDevices = NodeHttp1Client.layerWith({ policy: Policy.tolerant, maxConnections: 1 })
 * ```
 */
export const layerWith = (options: Options): Layer.Layer<HttpClient> =>
  Http1Client.layer(
    (origin) => NodeSocket.fromDuplex(open(origin, options), { openTimeout: options.connectTimeout ?? "10 seconds" }),
    options
  )

/** Provides `HttpClient`, in place of Effect's undici, node:http or fetch layer. */
export const layer: Layer.Layer<HttpClient> = /* @__PURE__ */ layerWith({})
