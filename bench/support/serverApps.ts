// The same routes on every server that a row asks for them. Each function listens on loopback and gives its port.
import { once } from "node:events"
import * as Http from "node:http"
import * as Https from "node:https"
import type { AddressInfo } from "node:net"

type Tls = { key: Buffer; cert: Buffer } | undefined

const LISTEN = { host: "127.0.0.1", port: 0, backlog: 4096 }
const IDLE_MILLIS = 600_000
const GIB = 2 ** 30
const BLOCK = new Uint8Array(65_536)
const greeting = () => ({ message: "Hello, World!" })

/** The URL that /upstream asks. Without one no client is loaded, so that the other rows measure a server alone. */
const { UPSTREAM } = process.env

/** One `HttpRouter` app, on either layer. */
const routed = async (tls: Tls, isOurs: boolean) => {
  const { Context, Effect, Layer, Scope, Stream } = await import("effect")
  const { HttpClient, HttpRouter, HttpServer, HttpServerResponse } = await import("effect/http")
  const create = () => (tls ? Https.createServer(tls) : Http.createServer())
  const server = isOurs
    ? (await import("effect-http1/node")).NodeHttp1Server.layer({ ...LISTEN, tls, idleTimeout: IDLE_MILLIS })
    : (await import("@effect/platform-node")).NodeHttpServer.layer(
        () => Object.assign(create(), { keepAliveTimeout: IDLE_MILLIS }),
        LISTEN
      )
  const blocks = Stream.take(Stream.forever(Stream.succeed(BLOCK)), GIB / BLOCK.length)
  const immediate = Effect.callback<void>((resume) => void setImmediate(() => resume(Effect.void)))
  const relaying = async (url: string) => {
    const { clients } = await import("./clients.ts")
    const route = Effect.map(HttpClient.HttpClient, (client) =>
      HttpRouter.add("GET", "/upstream", () =>
        client.get(url).pipe(
          Effect.flatMap((response) => response.json),
          Effect.flatMap((json) => HttpServerResponse.json(json))
        )
      )
    )
    return Layer.provide(Layer.unwrap(route), isOurs ? clients.ours : clients.undici)
  }
  const routes = Layer.mergeAll(
    UPSTREAM === undefined ? Layer.empty : await relaying(UPSTREAM),
    HttpRouter.add("GET", "/json", () => HttpServerResponse.json(greeting())),
    HttpRouter.add("GET", "/wait", () => Effect.flatMap(immediate, () => HttpServerResponse.json(greeting()))),
    HttpRouter.add("POST", "/echo", (request) => Effect.flatMap(request.json, (json) => HttpServerResponse.json(json))),
    HttpRouter.add("GET", "/page", HttpServerResponse.uint8Array(BLOCK)),
    HttpRouter.add("GET", "/chunks", HttpServerResponse.stream(Stream.make(BLOCK.subarray(0, 1024)))),
    HttpRouter.add("GET", "/down", HttpServerResponse.stream(blocks, { contentLength: GIB })),
    HttpRouter.add("PUT", "/up", ({ stream }) =>
      Stream.runFold(
        stream,
        () => 0,
        (size, { length }) => size + length
      ).pipe(Effect.map((size) => HttpServerResponse.text(String(size))))
    )
  )
  const app = Layer.provideMerge(HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }), server)
  const context = await Effect.runPromise(Layer.buildWithScope(app, Scope.makeUnsafe()))
  return (Context.get(context, HttpServer.HttpServer).address as { port: number }).port
}

export const SERVERS: Record<string, (tls?: Tls) => Promise<number>> = {
  NodeHttp1Server: (tls) => routed(tls, true),
  NodeHttpServer: (tls) => routed(tls, false),

  "Connection.serve": async () => {
    const { NodeSocketServer } = await import("@effect/platform-node")
    const { Effect, Scope } = await import("effect")
    const { Body, Connection, Head } = await import("effect-http1")
    const head = Head.response({ status: 200, reason: "OK", fields: [["Content-Type", "application/json"]] })
    const handler = (request: import("effect-http1").Connection.Request) =>
      request.head.method === "POST"
        ? Effect.map(Body.text(request.body), (text) => ({ head, body: JSON.stringify(JSON.parse(text)) }))
        : Effect.succeed({ head, body: JSON.stringify(greeting()) })
    const listening = NodeSocketServer.make({ ...LISTEN, allowHalfOpen: true, noDelay: true })
    const server = await Effect.runPromise(Scope.provide(listening, Scope.makeUnsafe()))
    Effect.runFork(
      server.run((socket) => Effect.ignore(Connection.serve(socket, handler, { idleTimeout: IDLE_MILLIS })))
    )
    return (server.address as { port: number }).port
  },

  "node:http": async (tls) => {
    const listener: Http.RequestListener = (request, response) => {
      const send = (json: unknown) => response.setHeader("content-type", "application/json").end(JSON.stringify(json))
      if (request.url === "/wait") return void setImmediate(() => send(greeting()))
      if (request.method === "GET") return void send(greeting())
      let text = ""
      request.setEncoding("utf8")
      request.on("data", (data) => (text += data)).on("end", () => send(JSON.parse(text)))
    }
    const server = tls ? Https.createServer(tls, listener) : Http.createServer(listener)
    await once(Object.assign(server, { keepAliveTimeout: IDLE_MILLIS }).listen(LISTEN), "listening")
    return (server.address() as AddressInfo).port
  },

  fastify: async (tls) => {
    const app = (await import("fastify")).default({ https: tls ?? null })
    app.get("/json", (_, reply) => void reply.send(greeting()))
    app.post("/echo", (request, reply) => void reply.send(request.body))
    await app.listen(LISTEN)
    return (app.server.address() as AddressInfo).port
  },

  "Bun.serve": async (tls) =>
    (globalThis as any).Bun.serve({
      hostname: LISTEN.host,
      port: 0,
      tls,
      fetch: (request: Request) =>
        request.method === "GET" ? Response.json(greeting()) : request.json().then((json) => Response.json(json))
    }).port
}
