import { Context, Effect, Layer, type Scope } from "effect"
import { NodeHttp1Server } from "effect-http1/node"
import { HttpServer, type HttpServerRequest, type HttpServerResponse } from "effect/http"
import { HOST } from "./peers.ts"

/** Serves an app on loopback until the scope closes, and gives the port. */
export const serveApp = (
  app: Effect.Effect<HttpServerResponse.HttpServerResponse, unknown, HttpServerRequest.HttpServerRequest | Scope.Scope>,
  options: NodeHttp1Server.Options = {}
) =>
  Effect.map(
    Layer.build(
      Layer.provideMerge(HttpServer.serve(app), NodeHttp1Server.layerServer({ host: HOST, port: 0, ...options }))
    ),
    (context) => (Context.get(context, HttpServer.HttpServer).address as { port: number }).port
  )
