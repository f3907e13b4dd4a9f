// Servers in processes of their own, under wrk or curl, in turn.
import assert from "node:assert/strict"
import { execFile, spawn } from "node:child_process"
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { promisify } from "node:util"
import { median } from "./measure.ts"

const ROUNDS = Number(process.env.ROUNDS ?? 3)
export const BUN = "scripts/tools/node_modules/.bin/bun"
const GIB = 2 ** 30

export const folder = mkdtempSync(join(tmpdir(), "effect-http1-bench-"))
export const file = (name: string, content = "") => (writeFileSync(join(folder, name), content), join(folder, name))
const run = async (program: string, args: Array<string>) => (await promisify(execFile)(program, args)).stdout

process.on("exit", () => rmSync(folder, { recursive: true }))

export interface Running {
  readonly url: string
  /** Its user and system time in microseconds, and the most memory that it has had, in KiB. */
  cpu(): Promise<Array<number>>
  stop(): unknown
}

export const start = async (name: string, certificate: Array<string> = [], upstream?: string): Promise<Running> => {
  const args = ["bench/support/servers.ts", name, ...certificate]
  const child = spawn(name === "Bun.serve" ? BUN : process.execPath, args, {
    stdio: ["pipe", "pipe", "inherit"],
    env: { ...process.env, UPSTREAM: upstream }
  })
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  const answer = async () =>
    String((await lines.next()).value)
      .split(" ")
      .map(Number)
  const url = `${certificate.length > 0 ? "https" : "http"}://127.0.0.1:${(await answer())[0]}`
  return { url, cpu: () => (child.stdin.write("\n"), answer()), stop: () => child.stdin.end() }
}

export interface Load {
  /** The unit of the server's CPU time, once that is divided by `count`. */
  readonly unit: string
  readonly columns: Array<string>
  /** Gives the number of its units of work, and a figure for each column. */
  run(url: string): Promise<{ count: number; figures: Array<number> }>
}

const REPORT = `function done(s, latency) local e = s.errors
  print(s.requests, s.duration, latency:percentile(50), latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout) end`

export const wrk = (path: string, connections = 64, script = ""): Load => ({
  unit: "µs per request",
  // wrk's latencies are wrong for a batch of requests.
  columns: script === PIPELINED ? ["Requests a second"] : ["Requests a second", "p50, ms", "p99, ms"],
  run: async (url) => {
    const lua = file("load.lua", `${script}\n${REPORT}`)
    const output = await run("wrk", ["-t1", `-c${connections}`, "-d2s", "--timeout", "5s", "-s", lua, url + path])
    const [count, micros, p50, p99, errors] = output.trim().split("\n").at(-1)!.split("\t").map(Number)
    assert.equal(errors, 0, output)
    return { count, figures: [(1e6 * count) / micros, p50 / 1000, p99 / 1000] }
  }
})

export const curl = (path: string, ...args: Array<string>): Load => ({
  unit: "ms",
  columns: ["Seconds"],
  run: async (url) => {
    const report = "\n%{size_download} %{size_upload} %{time_total}"
    const output = await run("curl", ["-sSf", "--noproxy", "*", "-w", report, ...args, url + path])
    const [down, up, seconds] = output.split("\n").at(-1)!.split(" ").map(Number)
    assert.equal(Math.max(down, up), GIB)
    if (up === GIB) assert.equal(Number.parseInt(output), GIB)
    return { count: 1000, figures: [seconds] }
  }
})

export const upload = file("upload")
truncateSync(upload, GIB)
export const PIPELINED = `function init() batch = string.rep(wrk.format(), 16) end function request() return batch end`
export const POST = `wrk.method = "POST" wrk.headers["Content-Type"] = "application/json"
  wrk.body = '{"text":"' .. string.rep("x", 1013) .. '"}'`
export const CLOSE = `wrk.headers["Connection"] = "close"`

/** For each server, the medians of its CPU time, its user time, its system time and the load's own figures. */
export const measure = async (load: Load, servers: Array<Running>) => {
  const samples = servers.map((): Array<Array<number>> => [])
  // Warms up.
  for (const { url } of servers) await load.run(url)
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, { cpu, url }] of servers.entries()) {
      const before = await cpu()
      const { count, figures } = await load.run(url)
      const [user, system] = (await cpu()).map((micros, i) => (micros - before[i]) / count)
      samples[index].push([user + system, user, system, ...figures.slice(0, load.columns.length)])
    }
  }
  return samples.map((rounds) => rounds[0].map((_, column) => median(rounds.map((sample) => sample[column]))))
}
