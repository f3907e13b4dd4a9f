import { NodeHttpServer } from "@effect/platform-node"
import { Config, type Effect, type Layer, type Option } from "effect"
import { Framing, Http1Server, Policy } from "effect-http1"
import { NodeHttp1Server } from "effect-http1/node"
import type { HttpServerError, HttpServerRequest } from "effect/http"
import { createServer } from "node:http"
import { expect, test } from "tstyche"

declare const theirOptions: NodeHttpServer.Options
declare const request: HttpServerRequest.HttpServerRequest

test("each layer has the type of NodeHttpServer's", () => {
  const config = { port: Config.Int("PORT") }
  const theirs = {
    layer: NodeHttpServer.layer(createServer, theirOptions),
    layerServer: NodeHttpServer.layerServer(createServer, theirOptions),
    layerConfig: NodeHttpServer.layerConfig(createServer, config),
    make: NodeHttpServer.make(createServer, theirOptions)
  }
  expect(NodeHttp1Server.layer(theirOptions)).type.toBe<typeof theirs.layer>()
  expect(NodeHttp1Server.layerServer(theirOptions)).type.toBe<typeof theirs.layerServer>()
  expect(NodeHttp1Server.layerConfig(config)).type.toBe<typeof theirs.layerConfig>()
  expect(NodeHttp1Server.make(theirOptions)).type.toBe<typeof theirs.make>()
  expect(NodeHttp1Server.layerHttpServices).type.toBe<typeof NodeHttpServer.layerHttpServices>()
  expect(NodeHttp1Server.layerTest).type.toBeAssignableTo<typeof NodeHttpServer.layerTest>()
  expect<Layer.Services<typeof NodeHttp1Server.layerTest>>().type.toBe<never>()
})

test("the options take any policy, and durations", () => {
  const policy = Policy.make({ strategy: Framing.lax })
  expect(NodeHttp1Server.layer).type.toBeCallableWith({ port: 0, policy, headTimeout: "5 seconds", tls: { key: "" } })
  expect(NodeHttp1Server.layer).type.not.toBeCallableWith({ port: 0, idleTimeout: "soon" })
  expect(NodeHttp1Server.layer).type.not.toBeCallableWith({ port: 0, websocket: { noServer: false } })
})

test("details fail as Effect's own accessors do", () => {
  expect(Http1Server.details(request)).type.toBe<Option.Option<Http1Server.Details>>()
  expect<Effect.Error<Http1Server.Details["trailers"]>>().type.toBe<HttpServerError.HttpServerError>()
})
