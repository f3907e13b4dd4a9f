// A reverse proxy, WebSockets included: node examples/proxy.ts PORT UPSTREAM_PORT
import { NodeRuntime } from "@effect/platform-node"
import { Layer } from "effect"
import { Http1Proxy } from "effect-http1"
import { NodeHttp1Client, NodeHttp1Server } from "effect-http1/node"
import { HttpServer } from "effect/http"

const [port, upstreamPort] = process.argv.slice(2).map(Number)

HttpServer.serve(Http1Proxy.forward(`http://127.0.0.1:${upstreamPort}`)).pipe(
  HttpServer.withLogAddress,
  Layer.provide([
    NodeHttp1Server.layer({ host: "127.0.0.1", port }),
    NodeHttp1Client.layerWith({ headTimeout: "1 minute", idleTimeout: "10 minutes" })
  ]),
  Layer.launch,
  NodeRuntime.runMain
)
