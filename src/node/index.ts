/**
 * Effect's `HttpClient` over Node's TCP, TLS and Unix sockets.
 *
 * @category modules
 * @since 0.1.0
 */
export * as NodeHttp1Client from "./NodeHttp1Client.ts"
/**
 * Effect's `HttpServer` over Node's TCP, TLS and Unix sockets.
 *
 * @category modules
 * @since 0.2.0
 */
export * as NodeHttp1Server from "./NodeHttp1Server.ts"
