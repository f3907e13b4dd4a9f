/**
 * A reverse proxy as a route handler. It is exact between `NodeHttp1Server` and `NodeHttp1Client`, and works with other
 * layers as far as they allow.
 *
 * @module
 * @since 0.2.0
 */
import type * as Effect from "effect/Effect"
import type { HttpClient } from "effect/http/HttpClient"
import type { HttpClientError } from "effect/http/HttpClientError"
import type { HttpServerError } from "effect/http/HttpServerError"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import type { Scope } from "effect/Scope"
import type { Fields } from "./Fields.ts"
import * as internal from "./internal/proxy/forward.ts"

/**
 * Options for `Http1Proxy.forward`.
 *
 * @category options
 * @since 0.2.0
 */
export interface Options {
  /** Rewrites the path and query. To take off a prefix in every spelling that matches, use a prefixed router. Default: unchanged. */
  readonly target?: ((target: string, request: HttpServerRequest) => string) | undefined
  /** Rewrites the fields that go upstream, Host and X-Forwarded among them. Default: unchanged. */
  readonly requestFields?: ((fields: Fields, request: HttpServerRequest) => Fields) | undefined
  /** Rewrites the fields of the upstream's final response, or of its 101. Default: unchanged. */
  readonly responseFields?: ((fields: Fields, request: HttpServerRequest) => Fields) | undefined
  /**
   * Whether to map Location, Content-Location, Refresh and a cookie's Domain and Path from the upstream's address back
   * to the one that the client used. It undoes the origin's path and a prefixed router's prefix, but not `target`, and
   * runs before `responseFields`. Default: false.
   *
   * - A URL names the upstream if it has the origin's host and port or those of the Host that was sent, or has no host.
   *   One outside the origin's path stays, and so does a redirect from plain HTTP to the upstream's own `https:`.
   * - The client's address is its Host and its connection's scheme. With `trustForwarded`, X-Forwarded-Host and
   *   X-Forwarded-Proto come first.
   * - A Domain that covers the upstream and not the client's host becomes that host. `Path=/` becomes the prefix, unless
   *   the origin has a path or the cookie's name begins with `__Host-`.
   *
   * @since 0.3.0
   */
  readonly rewriteUrls?: boolean | undefined
  /** Whether the upstream gets the client's Host in place of its own name. Default: false. */
  readonly preserveHost?: boolean | undefined
  /** Whether to keep incoming Forwarded and X-Forwarded fields, as behind a proxy of your own. Default: false. */
  readonly trustForwarded?: boolean | undefined
  /** Answers when the upstream gives no usable head, after the error has been logged. Default: 502, or 504 for a timeout. */
  readonly onFailure?:
    | ((
        error: HttpClientError
      ) => Effect.Effect<HttpServerResponse, HttpServerError, HttpServerRequest | HttpClient | Scope>)
    | undefined
}

/**
 * Passes the current request to `origin` through the `HttpClient` in its context, and answers with what comes back. A
 * path in `origin` goes before the request's. It fails only for a fault of the request itself, such as a bad chunk, or
 * for an `origin` that can never work, which it also logs.
 *
 * **The request.** The target is `request.url`: `..` and `%2e` are not resolved, and of an absolute target only the path
 * and query go on. The proxy answers CONNECT itself with 501, and so a TRACE whose Max-Forwards is 0; such an OPTIONS
 * gets 200. It adds no Via. After `Expect: 100-continue` the client gets the upstream's 100, or its early refusal. If
 * the upstream says nothing for a second, the body is asked for anyway.
 *
 * **Bodies.** Content-Length or chunks are always written anew, so no ambiguity, and nothing that a tolerant policy has
 * repaired, goes on. An upstream that answers 2xx and does not take the whole upload causes a warning. Between our
 * server and our client, large bodies and tunnels are written straight from the read buffer. They are copied if
 * middleware has replaced the body, there is a `tap`, Node's response is in use, or the receiving side is TLS, and
 * always on Windows, Bun and Deno.
 *
 * **Tunnels.** If one side resets, so is the other. If one stops sending, the other is told, and may go on until it has
 * been silent for 30 to 60 s. Then it is reset.
 *
 * **Middleware.** Once it has set any header or has used `request.source`, two guards apply. A request whose Connection
 * header names another of its headers gets 400, since that could strip one of the app's. And of a header such as
 * Authorization only the first line, which the app saw, passes. A request that middleware of the client builds anew is
 * an ordinary one, without the exact spelling, trailers or 1xx responses.
 *
 * | With | What is lost |
 * | --- | --- |
 * | Another server | The order and letter case of headers, trailers and 1xx responses. A status above 599 gives 502. A web handler writes several cookies in Effect's spelling. A WebSocket gets 501 and a logged reason; so does a transfer coding other than chunked, and other upgrades are declined. An HTTP/1.0 client cannot tell a cut body from a whole one. A request that `HttpMiddleware.decompression` has wrapped counts as another server's |
 * | Another client | The same spelling, trailers and 1xx responses. The target is normalised as a URL, and Expect is dropped. undici and fetch refuse a chunked GET or DELETE, which gives 502 |
 * | `FetchHttpClient` | Besides that, upgrades and `preserveHost`, and responses go on decompressed. Give it `RequestInit` with `redirect: "manual"`, or a redirect gives 502 |
 *
 * Under another server, a response's `cookies` may be empty when they are read from another request, so that a cache does
 * not give them away. To keep them, copy them with `Cookies.fromIterable(response.cookies.cookies)`. A pre-response handler
 * that removes a cookie must there be added before `forward` runs.
 *
 * **Example** (Passing /api to another server)
 *
 * ```ts
 * import { Effect, Layer } from "effect"
 * import { Http1Proxy } from "effect-http1"
 * import { NodeHttp1Client, NodeHttp1Server } from "effect-http1/node"
 * import { HttpClient, HttpRouter } from "effect/http"
 * import { once } from "node:events"
 * import { createServer } from "node:http"
 *
 * const upstream = createServer((request, response) => response.end(request.url))
 * await once(upstream.listen(0, "127.0.0.1"), "listening")
 * const { port } = upstream.address() as { port: number }
 *
 * const proxy = Http1Proxy.forward(`http://127.0.0.1:${port}`)
 * const routes = HttpRouter.use((router) => router.prefixed("/api").add("*", "/*", proxy))
 * const gateway = HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true })
 *
 * await HttpClient.get("/api/users?page=2").pipe(
 *   Effect.flatMap((response) => response.text),
 *   Effect.map(console.log), // prints: /users?page=2
 *   Effect.provide(gateway.pipe(Layer.provide(NodeHttp1Client.layer), Layer.provideMerge(NodeHttp1Server.layerTest))),
 *   Effect.runPromise
 * )
 * upstream.close()
 * ```
 *
 * @category handlers
 * @since 0.2.0
 */
export const forward = (
  origin: string | URL,
  options: Options = {}
): Effect.Effect<HttpServerResponse, HttpServerError, HttpServerRequest | HttpClient | Scope> =>
  internal.forward(origin, options)
