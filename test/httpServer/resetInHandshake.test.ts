import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { HttpServerRequest, HttpServerResponse } from "effect/http"
import * as Net from "node:net"
import * as Tls from "node:tls"
import { certify } from "../support/certificate.ts"
import { serveApp } from "../support/ourLayer.ts"
import { eventually, HOST } from "../support/peers.ts"

it.live("a reset right behind a TLS handshake frees the connection without waiting for a deadline", () =>
  Effect.gen(function* () {
    const tls = certify()
    const sockets: Array<Net.Socket> = []
    const app = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) => {
      sockets.push((request.source as any).socket)
      return Effect.as(Effect.ignore(request.text), HttpServerResponse.empty())
    })
    const port = yield* serveApp(app, { tls, idleTimeout: Infinity, gracefulShutdownTimeout: 10 })
    for (let i = 0; i < 10; i++) {
      const raw = Net.connect(port, HOST).on("error", () => {})
      const client = Tls.connect({ socket: raw, ca: tls.cert, servername: "localhost" }).on("error", () => {})
      client.on("secureConnect", () =>
        client.write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nx", () => raw.resetAndDestroy())
      )
      yield* eventually(() => raw.destroyed)
    }
    yield* eventually(() => sockets.every((socket) => socket.destroyed))
    expect(sockets.length).toBeGreaterThan(0)
  })
)
