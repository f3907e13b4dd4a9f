// The same job on each proxy: pass every request to UPSTREAM over kept connections, with the X-Forwarded fields.
import { once } from "node:events"
import * as Http from "node:http"
import { createRequire } from "node:module"
import type { AddressInfo } from "node:net"

const LISTEN = { host: "127.0.0.1", port: 0, backlog: 4096 }
const upstream = process.env.UPSTREAM!

const serve = async (handler: any, layers: [any, any]) => {
  const { Context, Effect, Layer, Scope } = await import("effect")
  const { HttpRouter, HttpServer } = await import("effect/http")
  const served = HttpRouter.serve(HttpRouter.add("*", "/*", handler), { disableLogger: true, disableListenLog: true })
  const app = Layer.provideMerge(served, layers) as import("effect").Layer.Layer<any>
  const context = await Effect.runPromise(Layer.buildWithScope(app, Scope.makeUnsafe()))
  return (Context.get(context, HttpServer.HttpServer).address as { port: number }).port
}

export const PROXIES: Record<string, () => Promise<number>> = {
  Http1Proxy: async () => {
    const { Http1Proxy } = await import("effect-http1")
    const { NodeHttp1Client, NodeHttp1Server } = await import("effect-http1/node")
    return serve(Http1Proxy.forward(upstream), [NodeHttp1Server.layer(LISTEN), NodeHttp1Client.layer])
  },

  // What a user of Effect's own layers would write. Like ours, it makes no span.
  "Effect's layers": async () => {
    const { NodeHttpClient, NodeHttpServer } = await import("@effect/platform-node")
    const { Effect, Option } = await import("effect")
    const { Headers, HttpBody, HttpClient, HttpClientRequest, HttpServerResponse } = await import("effect/http")
    const HOP = ["connection", "keep-alive", "transfer-encoding", "te", "upgrade", "expect", "host"]
    const handler = (request: import("effect/http").HttpServerRequest.HttpServerRequest) => {
      const length = request.headers["content-length"]
      const headers = Headers.setAll(Headers.removeMany(request.headers, HOP), {
        "x-forwarded-for": Option.getOrElse(request.remoteAddress, () => "unknown"),
        "x-forwarded-host": request.headers.host,
        "x-forwarded-proto": "http"
      })
      const body = length ? HttpBody.stream(request.stream, request.headers["content-type"], +length) : undefined
      const outbound = HttpClientRequest.make(request.method as "POST")(upstream + request.url, { headers, body })
      return Effect.map(Effect.withTracerEnabled(HttpClient.execute(outbound), false), (response) =>
        HttpServerResponse.stream(response.stream, {
          status: response.status,
          headers: Headers.removeMany(response.headers, HOP)
        })
      )
    }
    return serve(handler, [NodeHttpServer.layer(Http.createServer, LISTEN), NodeHttpClient.layerUndici])
  },

  "http-proxy": async () => {
    const agent = new Http.Agent({ keepAlive: true })
    const { createProxyServer } = createRequire(import.meta.url)("http-proxy")
    const proxy = createProxyServer({ target: upstream, agent, xfwd: true, changeOrigin: true })
    proxy.on("error", (_: unknown, __: unknown, response: Http.ServerResponse) => response.destroy())
    const server = Http.createServer((request, response) => proxy.web(request, response))
    await once(server.listen(LISTEN), "listening")
    return (server.address() as AddressInfo).port
  },

  "@fastify/http-proxy": async () => {
    const app = (await import("fastify")).default()
    await app.register((await import("@fastify/http-proxy")).default, {
      upstream,
      replyOptions: {
        rewriteRequestHeaders: ({ host, ip, protocol }, headers) => ({
          ...headers,
          "x-forwarded-for": ip,
          "x-forwarded-host": host,
          "x-forwarded-proto": protocol
        })
      }
    })
    await app.listen(LISTEN)
    return (app.server.address() as AddressInfo).port
  }
}
