// Servers under wrk, in turn: npm run bench -- server [part of a row's name] [parts of servers' names, with commas]
import assert from "node:assert/strict"
import { execFile, spawn } from "node:child_process"
import { existsSync, mkdtempSync, rmSync, truncateSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { promisify } from "node:util"
import { certify } from "../test/support/certificate.ts"
import { median, type Ratio, ratio, row, saveRatios, table } from "./support/measure.ts"

const [filter = "", only = ""] = process.argv.slice(2)
const ROUNDS = Number(process.env.ROUNDS ?? 5)
const BUN = "scripts/tools/node_modules/.bin/bun"
const GIB = 2 ** 30

const folder = mkdtempSync(join(tmpdir(), "effect-http1-bench-"))
const file = (name: string, content = "") => (writeFileSync(join(folder, name), content), join(folder, name))
const run = async (program: string, args: Array<string>) => (await promisify(execFile)(program, args)).stdout

const { cert, key } = certify()
const certificate = [file("key.pem", key), file("cert.pem", cert)]

const start = async (name: string, isSecure: boolean) => {
  const args = ["bench/support/servers.ts", name, ...(isSecure ? certificate : [])]
  const child = spawn(name === "Bun.serve" ? BUN : process.execPath, args, { stdio: ["pipe", "pipe", "inherit"] })
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  const answer = async () => Number((await lines.next()).value)
  const url = `${isSecure ? "https" : "http"}://127.0.0.1:${await answer()}`
  return { name, url, cpu: () => (child.stdin.write("\n"), answer()), stop: () => child.stdin.end() }
}

/** A load gives the number of its units of work, and a second figure for the table. */
type Load = (url: string) => Promise<{ count: number; other: number }>

const wrk = (path: string, script = ""): Load => {
  const report = `function done(s, latency) local e = s.errors
    print(s.requests, latency:percentile(99), e.connect + e.read + e.write + e.status) end`
  const lua = file(`${path.slice(1)}${script.length}.lua`, `${script}\n${report}`)
  return async (url) => {
    const output = await run("wrk", ["-t1", "-c64", "-d2s", "-s", lua, url + path])
    const [count, p99, errors] = output.trim().split("\n").at(-1)!.split("\t").map(Number)
    assert.equal(errors, 0, output)
    return { count, other: p99 / 1000 }
  }
}

const curl =
  (path: string, ...args: Array<string>): Load =>
  async (url) => {
    const report = "\n%{size_download} %{size_upload} %{time_total}"
    const output = await run("curl", ["-sSf", "--noproxy", "*", "-w", report, ...args, url + path])
    const [down, up, seconds] = output.split("\n").at(-1)!.split(" ").map(Number)
    assert.equal(Math.max(down, up), GIB)
    if (up === GIB) assert.equal(Number.parseInt(output), GIB)
    return { count: 1000, other: seconds }
  }

const upload = file("upload")
truncateSync(upload, GIB)
const PIPELINED = `function init() batch = string.rep(wrk.format(), 16) end function request() return batch end`
const POST = `wrk.method = "POST" wrk.headers["Content-Type"] = "application/json"
  wrk.body = '{"text":"' .. string.rep("x", 1013) .. '"}'`

const EFFECT = ["NodeHttp1Server", "NodeHttpServer"]
const OTHERS = ["node:http", "fastify", ...(existsSync(BUN) ? ["Bun.serve"] : [])]
const ALL = [...EFFECT, "Connection.serve", ...OTHERS]
const SMALL = ["CPU per request, µs", "p99 latency, ms"]
const LARGE = ["CPU, ms", "Seconds"]

const ROWS: Array<[work: string, load: Load, servers: Array<string>, columns: Array<string>]> = [
  ["A JSON route", wrk("/json"), ALL, SMALL],
  ["16 pipelined", wrk("/json", PIPELINED), ALL, SMALL.slice(0, 1)],
  ["A 1 KB POST", wrk("/echo", POST), ALL, SMALL],
  ["Over TLS", wrk("/json"), [...EFFECT, ...OTHERS], SMALL],
  ["1 GiB down", curl("/down", "-o", "/dev/null"), EFFECT, LARGE],
  ["1 GiB up", curl("/up", "-T", upload), EFFECT, LARGE]
]

const ratios: Array<Ratio & { ours: string }> = []
try {
  for (const [work, load, names, columns] of ROWS.filter(([name]) => name.includes(filter))) {
    const wanted = names.filter((name) => only.split(",").some((part) => name.includes(part)))
    const servers = await Promise.all(wanted.map((name) => start(name, work.includes("TLS"))))
    const samples = servers.map(() => ({ cpu: [] as Array<number>, other: [] as Array<number> }))
    // The first round warms up.
    for (let round = -1; round < ROUNDS; round++) {
      for (const [index, { cpu, url }] of servers.entries()) {
        const before = await cpu()
        const { count, other } = await load(url)
        if (round < 0) continue
        samples[index].cpu.push(((await cpu()) - before) / count)
        samples[index].other.push(other)
      }
    }
    for (const server of servers) server.stop()

    const cpus = new Map(wanted.map((name, index) => [name, median(samples[index].cpu)]))
    const peers = ["NodeHttpServer", "node:http"].filter((peer) => cpus.has(peer))
    table(work, "Server", ...columns, ...peers.map((peer) => `Against ${peer}`))
    for (const [index, name] of wanted.entries()) {
      const against = peers.map((peer) => ({ work, ours: name, peer, ratio: cpus.get(peer)! / cpus.get(name)! }))
      const figures = [cpus.get(name)!, median(samples[index].other)].slice(0, columns.length)
      row(name, ...figures, ...against.map((entry) => ratio(entry.ratio)))
      if (name === "NodeHttp1Server" || name === "Connection.serve") ratios.push(...against)
    }
  }
  if (filter === "" && only === "") saveRatios("server", ratios)
} finally {
  rmSync(folder, { recursive: true })
}
