// Express on both layers under wrk, in turn: npm run bench -- express [a pattern for rows' names]
import { fork } from "node:child_process"
import { once } from "node:events"
import { file, folder, POST, wrk } from "./support/loads.ts"
import { median, ratio, row, table } from "./support/measure.ts"

const [filter = ""] = process.argv.slice(2)
const ROUNDS = Number(process.env.ROUNDS ?? 5)
/** Counted in CPU time, so that the code is as warm on a busy machine as on an idle one. */
const WARM_UP_MICROS = 4_000_000
const LAYERS = ["NodeHttp1Server", "NodeHttpServer"]

const ROWS: Array<[work: string, path: string, script?: string]> = [
  ["A JSON route", "/json"],
  ["A 1 KB POST through express.json", "/echo", POST],
  ["An 8 KB page through compression", "/page", `wrk.headers["Accept-Encoding"] = "gzip"`],
  ["A 10 KB static file", "/small.txt"],
  ["A 1 MB static file", "/large.txt"]
]

const start = async (name: string) => {
  const child = fork(new URL("support/expressServer.ts", import.meta.url), [name, folder], { timeout: 600_000 })
  const answer = async () => (await once(child, "message"))[0] as number
  const url = `http://127.0.0.1:${await answer()}`
  return { url, cpu: () => (child.send("cpu"), answer()), stop: () => child.disconnect() }
}

/** For each layer, the median of its CPU time for a request. */
const measure = async (path: string, script: string) => {
  const load = wrk(path, 64, script)
  const servers = await Promise.all(LAYERS.map(start))
  try {
    const samples = servers.map((): Array<number> => [])
    for (const { cpu, url } of servers) while ((await cpu()) < WARM_UP_MICROS) await load.run(url)
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, { cpu, url }] of servers.entries()) {
        const before = await cpu()
        const { count } = await load.run(url)
        samples[index].push(((await cpu()) - before) / count)
      }
    }
    return samples.map(median)
  } finally {
    for (const server of servers) server.stop()
  }
}

file("small.txt", "x".repeat(10_000))
file("large.txt", "x".repeat(1_000_000))
table("Express 5: CPU, µs per request", "Work", ...LAYERS, "CPU against NodeHttpServer")
for (const [work, path, script = ""] of ROWS.filter(([name]) => new RegExp(filter).test(name))) {
  const [ours, theirs] = await measure(path, script)
  row(work, ours, theirs, ratio(theirs / ours))
}
