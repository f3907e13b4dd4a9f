// For tests of code that was written for node:http.
import { NodeHttpServerRequest } from "@effect/platform-node"
import { expect } from "@effect/vitest"
import { Effect, type Layer } from "effect"
import { HttpServerRequest, HttpServerResponse } from "effect/http"
import { once } from "node:events"
import {
  Agent,
  type IncomingMessage,
  request as nodeRequest,
  type RequestOptions,
  type ServerResponse
} from "node:http"
import { HOST } from "../support/peers.ts"
import { ours, theirs } from "./support.ts"

export const nodeObjects = Effect.map(HttpServerRequest.HttpServerRequest, (request) => ({
  request,
  req: NodeHttpServerRequest.toIncomingMessage(request) as IncomingMessage,
  res: NodeHttpServerRequest.toServerResponse(request) as ServerResponse
}))

/** A handler that leaves its request to a listener for node:http, as the manual shows. */
export const mount = (listener: (req: IncomingMessage, res: ServerResponse) => unknown) =>
  Effect.flatMap(nodeObjects, ({ req, res }) =>
    Effect.callback<HttpServerResponse.HttpServerResponse>((resume) => {
      res.once("close", () => resume(Effect.succeed(HttpServerResponse.empty({ status: res.statusCode }))))
      listener(req, res)
    })
  ).pipe(Effect.interruptible)

/** Runs `scenario` on each layer, checks that both give the same, and returns that. */
export const alike = <A, E, R>(scenario: (server: Layer.Layer<any, any>) => Effect.Effect<A, E, R>) =>
  Effect.gen(function* () {
    const expected = yield* Effect.scoped(scenario(theirs({ gracefulShutdownTimeout: 50 })))
    const actual = yield* Effect.scoped(scenario(ours({ gracefulShutdownTimeout: 50 })))
    expect(actual).toEqual(expected)
    return actual
  })

export interface Asking extends RequestOptions {
  readonly body?: string | Uint8Array
}

/** node:http's client on one connection. An answer leaves out the headers that each layer chooses for itself. */
export const oneConnection = (port: number) =>
  Effect.map(
    Effect.acquireRelease(
      Effect.sync(() => new Agent({ keepAlive: true, maxSockets: 1 })),
      (agent) => Effect.sync(() => agent.destroy())
    ),
    (agent) =>
      (path: string, { body, ...options }: Asking = {}) =>
        Effect.promise(async () => {
          const sent = nodeRequest({ host: HOST, port, path, agent, ...options }).end(body)
          const [response] = (await once(sent, "response")) as [IncomingMessage]
          const text = Buffer.concat(await response.toArray()).toString("latin1")
          const headers = { ...response.headers }
          for (const name of ["date", "connection", "keep-alive", "transfer-encoding"]) delete headers[name]
          if (headers["content-length"] === String(text.length)) delete headers["content-length"]
          const { statusCode: status, statusMessage: reason, trailers } = response
          return { status, reason, headers, text, trailers, isReused: sent.reusedSocket }
        })
  )
