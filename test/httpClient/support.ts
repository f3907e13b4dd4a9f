import { Effect } from "effect"
import { NodeHttp1Client } from "effect-http1/node"
import { it } from "@effect/vitest"
import { mkdtempSync, rmSync } from "node:fs"
import type * as Http from "node:http"
import * as Https from "node:https"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { text as readAll } from "node:stream/consumers"
import type * as Tls from "node:tls"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { HOST, listen, rawServer } from "../support/peers.ts"

export const test = (name: string, body: () => Generator<any, void, any>, options: NodeHttp1Client.Options = {}) =>
  it.live(name, () => Effect.provide(Effect.gen(body) as Effect.Effect<void>, NodeHttp1Client.layerWith(options)))

/** Answers with what it was sent, and with what it knows of its TLS connection. */
export const mirror: Http.RequestListener = async (request, response) => {
  const { headers, method, url } = request
  const socket = request.socket as Tls.TLSSocket
  const tls = socket.encrypted && { name: socket.servername, isResumed: socket.isSessionReused() }
  response.end(JSON.stringify({ method, url, headers, tls, body: await readAll(request).catch(String) }))
}

export const replying = (wire: string) =>
  Effect.map(
    rawServer((socket) => socket.write(wire, "latin1")),
    ({ url }) => url
  )

export const textOf = <E, R>(response: Effect.Effect<{ text: Effect.Effect<string, any> }, E, R>) =>
  Effect.flatMap(response, ({ text }) => text)

export const jsonOf = <E, R>(response: Effect.Effect<{ json: Effect.Effect<any, any> }, E, R>) =>
  Effect.flatMap(response, ({ json }) => json)

/** Real time, whichever clock the test runs on. */
export const pause = (millis: number) => Effect.promise(() => new Promise((resolve) => setTimeout(resolve, millis)))

setFlagsFromString("--expose-gc")
export const collectGarbage: () => undefined = runInNewContext("gc")

export const tempFolder = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "http1-"))),
  (path) => Effect.sync(() => rmSync(path, { recursive: true }))
)

export const httpsServer = (
  identity: { key: string; cert: string },
  handler = mirror,
  options: Https.ServerOptions = {}
) =>
  Effect.map(
    Effect.suspend(() => listen(Https.createServer({ ...identity, ...options }, handler))),
    (server) => ({ ...server, url: `https://${HOST}:${server.port}` })
  )
