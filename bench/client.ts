// The HttpClient beside Effect's own layers. The server is in another process, so this one's CPU time is the client's own.
import { Effect, ManagedRuntime, Record, Stream } from "effect"
import { HttpBody, HttpClient } from "effect/http"
import assert from "node:assert/strict"
import { setDefaultCACertificates } from "node:tls"
import { clients } from "./support/clients.ts"
import { allInTurn, type Ratio, ratio, row, saveRatios, table } from "./support/measure.ts"
import { startServer } from "./support/processes.ts"

const { stop, url } = await startServer()
const secure = await (await fetch(`${url}/tls`)).json()
setDefaultCACertificates([secure.ca])
const runtimes = Record.map(clients, (layer) => ManagedRuntime.make(layer))

const BATCH = 512
const DOWNLOAD_MIB = 64
const KILOBYTE = "x".repeat(1024)

/** Gives the number of operations in the work, and the work. */
const batch = (concurrency: number, exchange: (id: number) => Effect.Effect<void, unknown, HttpClient.HttpClient>) =>
  [BATCH, Effect.forEach([...Array(BATCH).keys()], exchange, { concurrency, discard: true })] as const

const get = (origin: string) => (id: number) =>
  HttpClient.get(`${origin}/small/${id}`).pipe(
    Effect.flatMap((response) => response.text),
    Effect.map((text) => assert.equal(text, `{"id":${id}}`))
  )

const post = () =>
  HttpClient.post(`${url}/count`, { body: HttpBody.text(KILOBYTE) }).pipe(
    Effect.flatMap((response) => response.text),
    Effect.map((text) => assert.equal(text, "1024"))
  )

const download = HttpClient.get(`${url}/large/${DOWNLOAD_MIB}`).pipe(
  Effect.flatMap(({ stream }) =>
    Stream.runFold(
      stream,
      () => 0,
      (size, piece) => size + piece.length
    )
  ),
  Effect.map((size) => assert.equal(size, DOWNLOAD_MIB * 2 ** 20))
)

const WORKS = Object.entries({
  "A small GET, 32 at a time": batch(32, get(url)),
  "A small GET, 1 at a time": batch(1, get(url)),
  "A small GET over TLS, 32 at a time": batch(32, get(secure.url)),
  "A 1 KB POST, 32 at a time": batch(32, post),
  "A MiB of a download": [DOWNLOAD_MIB, download] as const
}).filter(([name]) => name.includes(process.argv[2] ?? ""))

/** All threads count, since a client's garbage is collected on others. */
const processClock = () => {
  const { system, user } = process.cpuUsage()
  return (system + user) / 1000
}

const results = await allInTurn(
  WORKS.map(([, [, work]]) => Record.map(runtimes, (runtime) => () => runtime.runPromise(work))),
  { clock: processClock, turnMillis: 150, warmUpMillis: 800 }
)

const ratios: Array<Ratio> = []
table(
  "HttpClient: the client's CPU time, median µs",
  "Work",
  "effect-http1",
  "undici layer",
  "fetch layer",
  "Against undici",
  "Against fetch"
)
for (const [index, [work, [count]]] of WORKS.entries()) {
  const { fetch, ours, undici } = Record.map(results[index], (millis) => (1000 * millis) / count)
  row(work, ours, undici, fetch, ratio(undici / ours), ratio(fetch / ours))
  ratios.push({ work, peer: "undici layer", ratio: undici / ours }, { work, peer: "fetch layer", ratio: fetch / ours })
}
if (process.argv[2] === undefined) saveRatios("client", ratios)

for (const runtime of Object.values(runtimes)) await runtime.dispose()
stop()
