// The HttpClient beside Effect's own layers, with the server in another process.
import { Effect, ManagedRuntime, Record, Stream } from "effect"
import { HttpClient } from "effect/http"
import assert from "node:assert/strict"
import { clients } from "./support/clients.ts"
import { inTurn, ratio, row, table } from "./support/measure.ts"
import { startServer } from "./support/processes.ts"

const { stop, url } = await startServer()
const runtimes = Record.map(clients, (layer) => ManagedRuntime.make(layer))

const smallGets = (count: number, concurrency: number) =>
  Effect.forEach(
    [...Array(count).keys()],
    (id) =>
      HttpClient.get(`${url}/small/${id}`).pipe(
        Effect.flatMap((response) => response.text),
        Effect.map((text) => assert.equal(text, `{"id":${id}}`))
      ),
    { concurrency, discard: true }
  )

const download = HttpClient.get(`${url}/large/1024`).pipe(
  Effect.flatMap(({ stream }) =>
    Stream.runFold(
      stream,
      () => 0,
      (size, piece) => size + piece.length
    )
  ),
  Effect.map((size) => assert.equal(size, 2 ** 30))
)

table("HttpClient: median ms", "Work", "effect-http1", "undici layer", "fetch layer", "Against undici", "Against fetch")
for (const [name, work, fetchTarget] of [
  ["3,000 small GETs, 1 at a time", smallGets(3000, 1), 1.5],
  ["6,000 small GETs, 64 at a time", smallGets(6000, 64), 1.5],
  ["A 1 GiB download", download, undefined]
] as const) {
  const { fetch, ours, undici } = await inTurn(Record.map(runtimes, (runtime) => () => runtime.runPromise(work)))
  row(name, ours, undici, fetch, ratio(undici / ours, 1), ratio(fetch / ours, fetchTarget))
}

for (const runtime of Object.values(runtimes)) await runtime.dispose()
stop()
