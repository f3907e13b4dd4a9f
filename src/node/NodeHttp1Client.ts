/**
 * Effect's `HttpClient` over Node's TCP, TLS and Unix sockets. Import it from `effect-http1/node`.
 *
 * @module
 * @since 0.1.0
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as HttpClient from "effect/http/HttpClient"
import type * as Layer from "effect/Layer"
import type * as Net from "node:net"
import type * as Tls from "node:tls"
import type * as Http1Client from "../Http1Client.ts"
import { layerOf } from "../internal/httpClient/senders.ts"
import { make } from "../internal/httpClient/httpClient.ts"
import { Dialer, type OwnOption } from "./client/dialer.ts"

/**
 * Options for `NodeHttp1Client.layerWith`: those of `Http1Client.Options`, and those for Node's sockets.
 *
 * @category options
 * @since 0.1.0
 */
export interface Options extends Http1Client.Options {
  /**
   * Options for `tls.connect` to `https:` origins, such as `ca`, or `cert` and `key`. Default: Node's, which verify
   * certificates.
   */
  readonly tls?: Tls.ConnectionOptions | undefined
  /**
   * Options for `net.connect`, such as `lookup`, `localAddress` and `blockList`. They apply to every connection, to an
   * origin or to a proxy, with TLS or without. A URL with a literal address skips `lookup`. Default: Node's, with
   * `noDelay` on and TCP keep-alive probes after a quiet minute.
   *
   * @since 0.2.0
   */
  readonly socket?: Omit<Net.TcpNetConnectOpts, OwnOption> | undefined
  /**
   * The path of a Unix socket that takes every request. The URL still gives the Host field and the scheme, and `proxy`
   * is ignored. Default: none.
   */
  readonly socketPath?: string | undefined
  /** The time for connecting, getting a proxy's tunnel and the TLS handshake together. Default: 10 s. */
  readonly connectTimeout?: Duration.Input | undefined
  /**
   * The `http:` or `https:` URL of a proxy, which may hold a user and a password. `"env"` follows HTTP_PROXY,
   * HTTPS_PROXY and NO_PROXY as they are when the layer is built. Default: none.
   *
   * @since 0.2.0
   */
  readonly proxy?: string | URL | undefined
  /**
   * Options for `tls.connect` to an `https:` proxy. Default: only the `ca` of `tls`.
   *
   * @since 0.2.0
   */
  readonly proxyTls?: Tls.ConnectionOptions | undefined
}

/**
 * Provides `HttpClient` like `NodeHttp1Client.layer`, with options.
 *
 * **Example** (A client for a device that takes one connection at a time)
 *
 * ```ts
 * import { Effect } from "effect"
 * import { Policy } from "effect-http1"
 * import { NodeHttp1Client } from "effect-http1/node"
 * import { HttpClient } from "effect/http"
 * import { once } from "node:events"
 * import { createServer } from "node:http"
 *
 * const server = createServer((_, response) => response.end("hi")).listen(0, "127.0.0.1")
 * await once(server, "listening")
 * const { port } = server.address() as { port: number }
 *
 * const forDevices = NodeHttp1Client.layerWith({ policy: Policy.tolerant, maxConnections: 1 })
 *
 * await Effect.gen(function* () {
 *   const response = yield* HttpClient.get(`http://127.0.0.1:${port}/`)
 *   console.log(yield* response.text) // prints: hi
 * }).pipe(Effect.provide(forDevices), Effect.runPromise)
 * server.close()
 * ```
 *
 * @category layers
 * @since 0.1.0
 */
export const layerWith = (options: Options): Layer.Layer<HttpClient.HttpClient> =>
  layerOf(Effect.suspend(() => make(new Dialer(options), options))) as Layer.Layer<HttpClient.HttpClient>

/**
 * Provides `HttpClient` with the default options, in place of Effect's undici, node:http or fetch layer.
 *
 * **Example** (Sending a request)
 *
 * ```ts
 * import { Effect } from "effect"
 * import { NodeHttp1Client } from "effect-http1/node"
 * import { HttpClient } from "effect/http"
 * import { once } from "node:events"
 * import { createServer } from "node:http"
 *
 * const server = createServer((_, response) => response.end("hi")).listen(0, "127.0.0.1")
 * await once(server, "listening")
 * const { port } = server.address() as { port: number }
 *
 * await Effect.gen(function* () {
 *   const response = yield* HttpClient.get(`http://127.0.0.1:${port}/`)
 *   console.log(response.status, yield* response.text) // prints: 200 hi
 * }).pipe(Effect.provide(NodeHttp1Client.layer), Effect.runPromise)
 * server.close()
 * ```
 *
 * @category layers
 * @since 0.1.0
 */
export const layer: Layer.Layer<HttpClient.HttpClient> = /* @__PURE__ */ layerWith({})
