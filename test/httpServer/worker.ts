// A program that serves its own process id on the port in PORT, and prints its address.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as HttpServer from "effect/http/HttpServer"
import { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Layer from "effect/Layer"
import cluster from "node:cluster"
import * as NodeHttp1Server from "../../src/node/NodeHttp1Server.ts"

const { PORT, SHARING } = process.env

const app = Effect.gen(function* () {
  if ((yield* HttpServerRequest).url === "/slow") {
    yield* Console.log("busy")
    yield* Effect.interruptible(Effect.sleep(300))
  }
  return HttpServerResponse.text(`worker ${process.pid}`)
})

if (SHARING === "cluster" && cluster.isPrimary) {
  cluster.fork()
  cluster.fork()
} else {
  HttpServer.serve(app).pipe(
    Layer.tap(() => HttpServer.addressFormattedWith(Console.log)),
    Layer.provide(NodeHttp1Server.layer({ host: "127.0.0.1", port: Number(PORT), reusePort: SHARING === "reusePort" })),
    Layer.launch,
    NodeRuntime.runMain
  )
}
