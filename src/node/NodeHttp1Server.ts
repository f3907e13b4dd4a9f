/**
 * Effect's `HttpServer` over Node's TCP, TLS and Unix sockets, in place of `NodeHttpServer`.
 */
import type { ServerOptions } from "@effect/platform-node-shared/NodeWS"
import type * as Config from "effect/Config"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { FileSystem } from "effect/FileSystem"
import type * as Etag from "effect/http/Etag"
import type { HttpClient } from "effect/http/HttpClient"
import type { HttpPlatform } from "effect/http/HttpPlatform"
import type { HttpServer } from "effect/http/HttpServer"
import type { ServeError } from "effect/http/HttpServerError"
import * as Layer from "effect/Layer"
import type { Path } from "effect/Path"
import type { ChildProcessSpawner } from "effect/process/ChildProcessSpawner"
import type * as Scope from "effect/Scope"
import type { Stdio } from "effect/Stdio"
import type { Stream } from "effect/Stream"
import type { Terminal } from "effect/Terminal"
import type * as Net from "node:net"
import type * as Tls from "node:tls"
import type * as Connection from "../Connection.ts"

/** Where to listen, as for Node's `server.listen`, and how to serve. */
export interface Options extends Net.ListenOptions, Connection.ServeOptions<unknown> {
  /** Listens on an inherited TCP or Unix descriptor, as under systemd's socket activation. */
  readonly fd?: number | undefined
  /**
   * Requires a PROXY header, version 1 or 2, before anything else, and takes the client's address from it. Whoever can
   * connect can then claim any address, so only the balancer may reach the port. Default: false.
   */
  readonly proxyProtocol?: boolean | undefined
  /** Serves HTTPS. These go to `tls.createServer`: at least `key` and `cert`. */
  readonly tls?: Tls.TlsOptions | undefined
  /** Each is laid over the options before it, and used for later handshakes. One that is unusable is logged and skipped. */
  readonly tlsUpdates?: Stream<Tls.SecureContextOptions, unknown> | undefined
  /** The time for a whole TLS handshake. Default: 10 s, or `headTimeout` if that is shorter. */
  readonly handshakeTimeout?: Duration.Input | undefined
  /** While this many are open, further connections are closed unanswered. Default: no limit. */
  readonly maxConnections?: number | undefined
  /** How long to go on accepting and serving, with `Connection: close`, before shutdown starts. Default: none. */
  readonly shutdownDelay?: Duration.Input | undefined
  /** How long shutdown waits for running requests before it interrupts them. Default: 20 s. */
  readonly gracefulShutdownTimeout?: Duration.Input | undefined
  /** Interrupts running requests as soon as the app stops being served, and keeps listening. Default: false. */
  readonly disablePreemptiveShutdown?: boolean | undefined
  /** For the `WebSocketServer` of `ws`, such as `perMessageDeflate` and `maxPayload`. */
  readonly websocket?:
    | (Omit<ServerOptions, "noServer" | "server" | "host" | "port" | "path"> & {
        /** The bytes of unread messages at which a WebSocket stops reading. Default: 64 KiB. */
        readonly highWaterMark?: number | undefined
      })
    | undefined
}

/** What `layer` provides besides the server: the same services as `NodeHttpServer.layer`. */
export type Services = HttpPlatform | Etag.Generator | FileSystem | Path | ChildProcessSpawner | Stdio | Terminal

// Loaded on demand, so that a program that uses only the client of this entry point does not pay for the server.
const server = /* @__PURE__ */ Effect.promise(() => import("./server/service.ts"))
const platform = /* @__PURE__ */ Effect.promise(() => import("./server/platform.ts"))

/** A server that listens until the scope closes. It answers 503 while no app is being served. */
export const make = (options: Options): Effect.Effect<HttpServer["Service"], ServeError, Scope.Scope> =>
  Effect.flatMap(server, (loaded) => loaded.make(options))

/** Provides `HttpServer` alone. */
export const layerServer = (options: Options): Layer.Layer<HttpServer, ServeError> =>
  Layer.unwrap(Effect.map(server, (loaded) => loaded.layer(options)))

/** Provides the services that `layer` adds to `layerServer`. */
export const layerHttpServices: Layer.Layer<Services> = /* @__PURE__ */ Layer.unwrap(
  /* @__PURE__ */ Effect.map(platform, (loaded) => loaded.layerServices)
)

/**
 * Provides `HttpServer`, and the services for files, compression and uploads.
 *
 * ```ts
 * import { Layer } from "effect"
 * import { NodeHttp1Server } from "effect-http1/node"
 * import { HttpRouter, HttpServerResponse } from "effect/http"
 *
 * const routes = HttpRouter.add("GET", "/", HttpServerResponse.text("hi"))
 * const main = Layer.launch(Layer.provide(HttpRouter.serve(routes), NodeHttp1Server.layer({ port: 3000 })))
 * ```
 */
export const layer = (options: Options): Layer.Layer<HttpServer | Services, ServeError> =>
  Layer.merge(layerServer(options), layerHttpServices)

/** `layer`, with its options read from a `Config`. */
export const layerConfig = (
  options: Config.Wrap<Options>
): Layer.Layer<HttpServer | Services, ServeError | Config.ConfigError> =>
  Layer.unwrap(
    Effect.flatMap(
      Effect.promise(() => import("effect/Config")),
      ({ unwrap }) => Effect.map(unwrap(options), layer)
    )
  )

/** `layer` on a free loopback port, with an `HttpClient` that sends relative URLs there. */
export const layerTest: Layer.Layer<HttpServer | HttpClient | Services, ServeError> = /* @__PURE__ */ Layer.unwrap(
  /* @__PURE__ */ Effect.map(server, (loaded) => Layer.merge(Layer.fresh(loaded.layerTest), layerHttpServices))
)
