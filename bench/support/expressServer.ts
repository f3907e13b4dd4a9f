// One Express app, mounted on the layer that its first argument names. It serves the files in the folder that the second
// names, answers each message with its CPU time in microseconds, and leaves with its parent.
import { NodeHttpServer, NodeHttpServerRequest } from "@effect/platform-node"
import compression from "compression"
import { Context, Effect, Layer, Scope } from "effect"
import { NodeHttp1Server } from "effect-http1/node"
import { HttpRouter, HttpServer, HttpServerResponse } from "effect/http"
import express from "express"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"

const [name, folder] = process.argv.slice(2)
const LISTEN = { host: "127.0.0.1", port: 0, backlog: 4096 }
const page = Array.from({ length: 500 }, (_, line) => `<p>Line ${line}</p>`).join("")

const app = express()
  .get("/json", (_, res) => void res.json({ message: "Hello, World!" }))
  .post("/echo", express.json(), (req, res) => void res.json(req.body))
  .get("/page", compression(), (_, res) => void res.send(page))
  .use(express.static(folder))

const route = HttpRouter.add("*", "*", (request) =>
  Effect.callback<HttpServerResponse.HttpServerResponse>((resume) => {
    const res = NodeHttpServerRequest.toServerResponse(request) as ServerResponse
    res.once("close", () => resume(Effect.succeed(HttpServerResponse.empty({ status: res.statusCode }))))
    app(NodeHttpServerRequest.toIncomingMessage(request) as IncomingMessage, res)
  })
)

const server = name === "NodeHttp1Server" ? NodeHttp1Server.layer(LISTEN) : NodeHttpServer.layer(createServer, LISTEN)
const served = Layer.provideMerge(HttpRouter.serve(route, { disableLogger: true, disableListenLog: true }), server)
const context = await Effect.runPromise(Layer.buildWithScope(served, Scope.makeUnsafe()))

process.on("disconnect", () => process.exit())
process.on("message", () => {
  const { system, user } = process.cpuUsage()
  process.send!(user + system)
})
process.send!((Context.get(context, HttpServer.HttpServer).address as { port: number }).port)
