import { NodeHttpServer } from "@effect/platform-node"
import { Context, Effect, Layer, Metric, Stream } from "effect"
import { NodeHttp1Server } from "effect-http1/node"
import { type HttpMiddleware, HttpServer, type HttpServerResponse } from "effect/http"
import { mkdtempSync, rmSync } from "node:fs"
import { createServer } from "node:http"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { HOST, rawClient } from "../support/peers.ts"

const onLoopback = <A extends { path?: string }>(options?: A) => ({
  ...(options?.path ? {} : { host: HOST, port: 0 }),
  ...options
})

export const ours = (options?: NodeHttp1Server.Options) => NodeHttp1Server.layer(onLoopback(options))

export const theirs = (options?: NodeHttpServer.Options) => NodeHttpServer.layer(createServer, onLoopback(options))

/** For what both layers must do alike. */
export const BOTH = [
  { name: "NodeHttp1Server", layer: ours },
  { name: "NodeHttpServer", layer: theirs }
]

/** Runs `app` on `server` until the scope closes, and gives the port. */
export const start = (app: Layer.Layer<any, any, any>, server: Layer.Layer<any, any> = ours()) =>
  Effect.map(
    Layer.build(Layer.provideMerge(app, server)),
    (services) => (Context.get(services, HttpServer.HttpServer).address as { port: number }).port
  )

export const serve = (
  handler: Effect.Effect<HttpServerResponse.HttpServerResponse, any, any>,
  server?: Layer.Layer<any, any>,
  middleware?: HttpMiddleware.HttpMiddleware
) => start(HttpServer.serve(handler, middleware!), server)

/** A request on the wire. A body gets its Content-Length, unless `fields` has a Transfer-Encoding. */
export const wire = (line: string, fields: Array<string> = [], body?: string) => {
  const isSized = body !== undefined && !fields.some((field) => field.startsWith("Transfer-Encoding"))
  const length = isSized ? [`Content-Length: ${body.length}`] : []
  return [`${line} HTTP/1.1`, "Host: a.test", ...fields, ...length, "", body ?? ""].join("\r\n")
}

export const statusesIn = (received: string) => [...received.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, code]) => +code)

export const streamOf = (...texts: Array<string>) => Stream.encodeText(Stream.fromIterable(texts, { chunkSize: 1 }))

export const FORM = "Content-Type: multipart/form-data; boundary=B"

export const formOf = (...parts: Array<[name: string, value: string, filename?: string]>) =>
  parts
    .map(([name, value, filename]) => {
      const file = filename === undefined ? "" : `; filename="${filename}"\r\nContent-Type: text/x-file`
      return `--B\r\nContent-Disposition: form-data; name="${name}"${file}\r\n\r\n${value}\r\n`
    })
    .join("") + "--B--\r\n"

export const WEBSOCKET = [
  "Connection: Upgrade",
  "Upgrade: websocket",
  "Sec-WebSocket-Version: 13",
  `Sec-WebSocket-Key: ${btoa("sixteen bytes...")}`
]

export const OTHER_PROTOCOL = ["Connection: upgrade", "Upgrade: echo/1"]

export const temporaryFolder = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "http1-server-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
)

export const QUIET = { disableLogger: true, disableListenLog: true }

export const counting = {
  /** Gives a test metrics of its own. */
  afresh: <A, E, R>(test: Effect.Effect<A, E, R>) => Effect.provideService(test, Metric.MetricRegistry, new Map()),
  value: (metric: Metric.Metric<any, any>) =>
    Effect.map(Metric.value(metric), (state) => state.count ?? state.value ?? Object.fromEntries(state.occurrences))
}

/** All that comes back on a new connection, which the request asks to close. */
export const ask = (port: number, request: string) =>
  Effect.scoped(
    Effect.flatMap(rawClient(port), (client) =>
      Effect.andThen(client.send(request.replace("\r\n", "\r\nConnection: close\r\n")), client.untilClosed)
    )
  )
