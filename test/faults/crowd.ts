// Many connections that say nothing, or too little, beside normal load.
import { Effect, References } from "effect"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpClient, HttpServerRequest, HttpServerResponse } from "effect/http"
import assert from "node:assert/strict"
import { fork } from "node:child_process"
import { serveApp } from "../support/ourLayer.ts"
import { HOST } from "../support/peers.ts"

export interface Fate {
  readonly kind: string
  /** The statuses that it was sent. */
  readonly heard: string
  /** The milliseconds from its deadline to its close. */
  readonly late: number
}

const app = Effect.flatMap(HttpServerRequest.HttpServerRequest, ({ text, url }) =>
  Effect.as(text, HttpServerResponse.text(url))
)

/** The crowd has a process of its own, so that it does not share the server's limit on open files. */
export const crowd = (count: number, headTimeout: number, idleTimeout: number) =>
  Effect.gen(function* () {
    const port = yield* serveApp(app, { headTimeout, idleTimeout, backlog: 4096 })
    const args = [port, count, headTimeout, idleTimeout].map(String)
    const child = yield* Effect.acquireRelease(
      Effect.sync(() => fork(new URL("crowdMembers.ts", import.meta.url), args, { timeout: 300_000, execArgv: [] })),
      (forked) => Effect.sync(() => forked.kill())
    )
    let report: { fates: Array<Fate>; peak: number } | undefined
    child.on("message", (message: any) => (report = message))

    const latencies: Array<number> = []
    const load = Effect.gen(function* () {
      while (report === undefined && child.connected) {
        const [start, path] = [performance.now(), `/${latencies.length}`]
        assert.equal(yield* (yield* HttpClient.get(`http://${HOST}:${port}${path}`)).text, path)
        latencies.push(performance.now() - start)
        yield* Effect.sleep(2)
      }
    })
    yield* Effect.all(Array(8).fill(load), { concurrency: 8 })
    return { ...report!, latencies: latencies.toSorted((a, b) => a - b) }
  }).pipe(
    Effect.scoped,
    Effect.provide(NodeHttp1Client.layer),
    Effect.provideService(References.MinimumLogLevel, "None"),
    Effect.runPromise
  )

/** Each kind and what it heard, with its count. */
export const summarise = (fates: Array<Fate>) =>
  Object.fromEntries(
    Object.entries(Object.groupBy(fates, ({ heard, kind }) => `${kind}: ${heard}`)).map(([key, all]) => [
      key,
      all!.length
    ])
  )

export const expected = (count: number) => ({
  "silent: ": count / 4,
  "idle: 200": count / 4,
  "dripping head: 408": count / 4,
  "stalled body: 408": count / 4
})
