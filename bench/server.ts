// Servers under wrk, in turn: npm run bench -- server [a pattern for rows' names] [parts of servers' names, with commas]
import { existsSync } from "node:fs"
import { certify } from "../test/support/certificate.ts"
import { BUN, CLOSE, curl, file, type Load, measure, PIPELINED, POST, start, upload, wrk } from "./support/loads.ts"
import { type Ratio, ratio, row, saveRatios, table } from "./support/measure.ts"

const [filter = "", only = ""] = process.argv.slice(2)

const { cert, key } = certify()
const certificate = [file("key.pem", key), file("cert.pem", cert)]

const EFFECT = ["NodeHttp1Server", "NodeHttpServer"]
const OTHERS = ["node:http", "fastify", ...(existsSync(BUN) ? ["Bun.serve"] : [])]
const ALL = [...EFFECT, "Connection.serve", ...OTHERS]

/** A row has 64 connections unless its name says otherwise. */
const ROWS: Array<[work: string, load: Load, servers: Array<string>]> = [
  ["A JSON route", wrk("/json"), ALL],
  ["A JSON route, 8 connections", wrk("/json", 8), EFFECT],
  ["A JSON route, 1 connection", wrk("/json", 1), EFFECT],
  ["A waiting route", wrk("/wait"), [...EFFECT, "node:http"]],
  ["A waiting route, 8 connections", wrk("/wait", 8), EFFECT],
  ["A waiting route, 1 connection", wrk("/wait", 1), EFFECT],
  ["A route that calls an upstream", wrk("/upstream"), EFFECT],
  ["A new connection for each request", wrk("/json", 64, CLOSE), EFFECT],
  ["16 pipelined", wrk("/json", 64, PIPELINED), ALL],
  ["A 1 KB POST", wrk("/echo", 64, POST), ALL],
  ["Over TLS", wrk("/json"), [...EFFECT, ...OTHERS]],
  ["1 GiB down", curl("/down", "-o", "/dev/null"), EFFECT],
  ["1 GiB up", curl("/up", "-T", upload), EFFECT]
]

const measureRow = async (work: string, load: Load, names: Array<string>) => {
  const upstream = work.includes("upstream") ? await start("node:http") : undefined
  const servers = await Promise.all(
    names.map((name) => start(name, work.includes("TLS") ? certificate : [], upstream && `${upstream.url}/json`))
  )
  try {
    return await measure(load, servers)
  } finally {
    for (const server of [...servers, upstream]) server?.stop()
  }
}

const ratios: Array<Ratio & { ours: string }> = []
for (const [work, load, names] of ROWS.filter(([name]) => new RegExp(filter).test(name))) {
  const wanted = names.filter((name) => only.split(",").some((part) => name.includes(part)))
  const medians = await measureRow(work, load, wanted)
  const cpus = new Map(wanted.map((name, index) => [name, medians[index][0]]))
  const peers = ["NodeHttpServer", "node:http"].filter((peer) => cpus.has(peer))
  const columns = [`CPU, ${load.unit}`, "User", "System", ...load.columns]
  table(work, "Server", ...columns, ...peers.map((peer) => `CPU against ${peer}`))
  for (const [index, name] of wanted.entries()) {
    const against = peers.map((peer) => ({ work, ours: name, peer, ratio: cpus.get(peer)! / cpus.get(name)! }))
    row(name, ...medians[index], ...against.map((entry) => ratio(entry.ratio)))
    if (name === "NodeHttp1Server" || name === "Connection.serve") ratios.push(...against)
  }
}
if (filter === "" && only === "") saveRatios("server", ratios)
