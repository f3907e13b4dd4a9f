/** Effect's `HttpClient` over Node's TCP, TLS and Unix sockets. */
export * as NodeHttp1Client from "./NodeHttp1Client.ts"
