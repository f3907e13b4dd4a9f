/** Bodies as Streams: completed, drained or aborted, exactly once. */
export * as Body from "./Body.ts"
/** A buffer that never waits. */
export * as ByteBuffer from "./ByteBuffer.ts"
/** A buffered source of bytes that waits for its transport. */
export * as ByteSource from "./ByteSource.ts"
/** Both roles of a connection over a socket. */
export * as Connection from "./Connection.ts"
/** Writes messages. */
export * as Encoder from "./Encoder.ts"
export * from "./Errors.ts"
/** A Schema for each error, to send errors across a process boundary. */
export * as ErrorSchema from "./ErrorSchema.ts"
/** Look-ups and conversions for fields. */
export * as Fields from "./Fields.ts"
/** Where a body ends. */
export * as Framing from "./Framing.ts"
/** Request and response heads. */
export * as Head from "./Head.ts"
/** Effect's `HttpClient` over pooled connections. */
export * as Http1Client from "./Http1Client.ts"
/** A reverse proxy as a route handler. */
export * as Http1Proxy from "./Http1Proxy.ts"
/** What `NodeHttp1Server` adds to Effect's `HttpServer`. */
export * as Http1Server from "./Http1Server.ts"
/** Reads whole messages from a source. */
export * as Message from "./Message.ts"
/** Decodes whole messages synchronously, without Effect's runtime. */
export * as Parser from "./Parser.ts"
/** Strategies, leniencies and limits. */
export * as Policy from "./Policy.ts"
