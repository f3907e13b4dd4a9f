// Pipelined input, at random splits, through a proxy to node:http. That must see the requests that the proxy accepted,
// with the bodies that our server reads from the same input, and no others.
import { Effect, Option, References, Stream } from "effect"
import { Http1Proxy, Http1Server, Policy } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpClient, HttpServerRequest, HttpServerResponse } from "effect/http"
import { isDeepStrictEqual } from "node:util"
import { serveApp } from "../support/ourLayer.ts"
import { httpServer } from "../support/peers.ts"
import { text } from "../support/wire.ts"
import { pipelineFor, send, WORKERS } from "./serverFuzz.ts"

/** Every leniency, for requests too: the proxy must be safe in front of a strict upstream whatever it accepts. */
const RECKLESS = Object.fromEntries(
  Object.entries(Policy.tolerant).map(([name, value]) => [name, value === "responses" ? true : value])
) as unknown as Policy.Policy

interface Accepted {
  readonly line: string
  /** What our server read of it, on a connection of its own. */
  body?: string
  status?: number
  readonly seen: Array<{ line: string; body?: string }>
}

export const fuzzProxy = async (count: number, seed: number) => {
  const failures: Array<string> = []
  let compared = 0

  const worker = Effect.fnUntraced(function* (first: number) {
    const policy = first % 2 === 0 ? Policy.standard : RECKLESS
    // Each accepted request gets a number, which a request smuggled inside it could not know.
    const accepted = new Map<string, Accepted>()
    let serial = 0
    let [bodies, order]: [Array<string>, Array<Accepted>] = [[], []]

    const upstream = yield* httpServer((request, response) => {
      const seen: Accepted["seen"][number] = { line: `${request.method} ${request.url}` }
      const number = String(request.headers["x-accepted"])
      if (!(Number(number) < serial)) failures.push(JSON.stringify({ smuggled: seen.line, fields: request.rawHeaders }))
      accepted.get(number)?.seen.push(seen)
      let body = ""
      request.on("data", (data) => (body += text(data))).on("error", () => {})
      request.on("end", () => {
        // node:http gives no body to an upgrade that it declines.
        if (request.headers.upgrade === undefined) seen.body = body
        response.writeHead(201).end("ok")
      })
    })
    const client = yield* HttpClient.HttpClient
    const numbering = Effect.gen(function* () {
      const { method, url } = yield* HttpServerRequest.HttpServerRequest
      const entry: Accepted = { line: `${method} ${url}`, seen: [] }
      const number = String(serial++)
      accepted.set(number, entry)
      order.push(entry)
      const requestFields = (fields: any) => [...fields, ["X-Accepted", number]] as any
      const response = yield* Http1Proxy.forward(upstream.url, { requestFields })
      entry.status = response.status
      return response
    })
    const proxy = yield* serveApp(Effect.provideService(numbering, HttpClient.HttpClient, client), { policy })
    const reading = Effect.gen(function* () {
      const list = bodies
      const request = yield* HttpServerRequest.HttpServerRequest
      const body = (yield* Stream.runCollect(request.stream)).map(text).join("")
      list.push(yield* Effect.as(Option.getOrThrow(Http1Server.details(request)).trailers, body))
      return HttpServerResponse.text("ok")
    })
    const reader = yield* serveApp(reading, { policy })

    for (let index = first; index < count; index += WORKERS) {
      const { isWhole, length, reads, wire } = pipelineFor(seed, index)
      accepted.clear()
      const [read, entries] = ([bodies, order] = [[] as Array<string>, [] as Array<Accepted>])
      yield* Effect.promise(() => Promise.all([send(proxy, reads(), isWhole), send(reader, reads(), isWhole)]))
      upstream.sockets.splice(0, upstream.sockets.length, ...upstream.sockets.filter(({ destroyed }) => !destroyed))

      const isRight = ({ line, seen, status }: Accepted, at: number) =>
        (status === 201 ? seen.length === 1 : !isWhole && seen.length <= 1) &&
        // The reader's connection may have run out of patience first.
        seen.every((one) => one.line === line && (one.body === undefined || one.body === (read[at] ?? one.body)))
      compared += entries.filter(({ status }) => status === 201).length
      if (!entries.every(isRight) || (isWhole && !isDeepStrictEqual([entries.length, read.length], [length, length]))) {
        failures.push(JSON.stringify({ index, wire, entries, read }))
      }
    }
  }, Effect.scoped)

  await Effect.forEach(Array(WORKERS).keys(), worker, { concurrency: WORKERS }).pipe(
    Effect.provide(NodeHttp1Client.layer),
    Effect.provideService(References.MinimumLogLevel, "None"),
    Effect.runPromise
  )
  return { compared, failures }
}
