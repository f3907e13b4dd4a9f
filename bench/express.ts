// Express on both layers under wrk, in turn: npm run bench -- express [a pattern for rows' names]
import assert from "node:assert/strict"
import { execFile, fork } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { median, ratio, row, table } from "./support/measure.ts"

const [filter = ""] = process.argv.slice(2)
const ROUNDS = Number(process.env.ROUNDS ?? 5)
/** Counted in CPU time, so that the code is as warm on a busy machine as on an idle one. */
const WARM_UP_MICROS = 4_000_000
const LAYERS = ["NodeHttp1Server", "NodeHttpServer"]

const folder = mkdtempSync(join(tmpdir(), "effect-http1-bench-"))
const file = (name: string, content: string) => (writeFileSync(join(folder, name), content), join(folder, name))

const REPORT = `function done(s) local e = s.errors
  print(s.requests, e.connect + e.read + e.write + e.status + e.timeout) end`
const POST = `wrk.method = "POST" wrk.headers["Content-Type"] = "application/json"
  wrk.body = '{"text":"' .. string.rep("x", 1013) .. '"}'`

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

/** Gives the number of requests that were answered on 64 connections. */
const wrk = async (url: string, script: string) => {
  const lua = file("load.lua", `${script}\n${REPORT}`)
  const { stdout } = await promisify(execFile)("wrk", ["-t1", "-c64", "-d2s", "--timeout", "5s", "-s", lua, url])
  const [count, errors] = stdout.trim().split("\n").at(-1)!.split("\t").map(Number)
  assert.equal(errors, 0, stdout)
  return count
}

/** For each layer, the median of its CPU time for a request. */
const measure = async (path: string, script: string) => {
  const servers = await Promise.all(LAYERS.map(start))
  try {
    const samples = servers.map((): Array<number> => [])
    for (const { cpu, url } of servers) while ((await cpu()) < WARM_UP_MICROS) await wrk(url + path, script)
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, { cpu, url }] of servers.entries()) {
        const before = await cpu()
        const count = await wrk(url + path, script)
        samples[index].push(((await cpu()) - before) / count)
      }
    }
    return samples.map(median)
  } finally {
    for (const server of servers) server.stop()
  }
}

try {
  file("small.txt", "x".repeat(10_000))
  file("large.txt", "x".repeat(1_000_000))
  table("Express 5: CPU, µs per request", "Work", ...LAYERS, "CPU against NodeHttpServer")
  for (const [work, path, script = ""] of ROWS.filter(([name]) => new RegExp(filter).test(name))) {
    const [ours, theirs] = await measure(path, script)
    row(work, ours, theirs, ratio(theirs / ours))
  }
} finally {
  rmSync(folder, { recursive: true })
}
