// Reverse proxies in front of one upstream, in turn: npm run bench -- proxy [a pattern for rows' names] [parts of names]
import { Effect, Exit, Scope } from "effect"
import { readFileSync } from "node:fs"
import * as Net from "node:net"
import { join } from "node:path"
import { listen } from "../test/support/peers.ts"
import { findProgram, launchNginx } from "../test/support/programs.ts"
import { curl, folder, type Load, measure, POST, type Running, start, upload, wrk } from "./support/loads.ts"
import { type Ratio, ratio, row, saveRatios, table } from "./support/measure.ts"

const [filter = "", only = ""] = process.argv.slice(2)
const nginx = findProgram("nginx")

const BROWSER = Object.entries({
  "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36",
  Accept: "application/json, text/plain, */*",
  "Accept-Language": "en-GB,en;q=0.9",
  "Accept-Encoding": "gzip, deflate, br",
  Referer: "https://a.test/orders",
  Cookie: "session=0123456789abcdef0123456789abcdef; theme=dark",
  "Sec-Fetch-Mode": "cors",
  "Sec-Fetch-Site": "same-origin"
})
  .map(([name, value]) => `wrk.headers["${name}"] = "${value}"`)
  .join("\n")

const ROWS: Array<[work: string, load: Load]> = [
  ["A small GET", wrk("/json")],
  ["A small GET with a browser's fields", wrk("/json", 64, BROWSER)],
  ["A 1 KB POST", wrk("/echo", 64, POST)],
  ["A chunked response", wrk("/chunks")],
  ["A 64 KiB response", wrk("/page")],
  ["1 GiB down", curl("/down", "-o", "/dev/null")],
  ["1 GiB up", curl("/up", "-T", upload, "-H", "Expect:", "-H", "Content-Type: application/octet-stream")]
]

const NAMES = ["Http1Proxy", "Effect's layers", "http-proxy", "@fastify/http-proxy", ...(nginx ? ["nginx"] : [])]

const startNginx = async (upstream: string): Promise<Running> => {
  const scope = Scope.makeUnsafe()
  const { port, url } = await Effect.runPromise(Effect.scoped(listen(Net.createServer())))
  const http = `upstream app { server ${new URL(upstream).host}; keepalive 64; keepalive_requests 10000000; }
    keepalive_requests 10000000; client_max_body_size 0;
    proxy_http_version 1.1; proxy_buffering off; proxy_request_buffering off; proxy_buffer_size 64k;
    proxy_buffers 4 64k;
    server { listen 127.0.0.1:${port}; location / {
      proxy_pass http://app; proxy_set_header Connection ""; proxy_set_header X-Forwarded-For $remote_addr;
      proxy_set_header X-Forwarded-Host $http_host; proxy_set_header X-Forwarded-Proto $scheme; } }`
  await Effect.runPromise(Scope.provide(launchNginx(nginx!, folder, http, 600_000), scope))
  const proc = (name: string) =>
    readFileSync(`/proc/${parseInt(readFileSync(join(folder, "nginx.pid"), "utf8"))}/${name}`, "utf8")
  // The kernel counts in hundredths of a second.
  const times = () =>
    proc("stat")
      .split(" ")
      .slice(13, 15)
      .map((ticks) => 10_000 * Number(ticks))
  return {
    url,
    cpu: async () => [...times(), Number(/VmHWM:\s*(\d+)/.exec(proc("status"))![1])],
    stop: () => Effect.runPromise(Scope.close(scope, Exit.void))
  }
}

const ratios: Array<Ratio> = []
const names = NAMES.filter((name) => name === NAMES[0] || only.split(",").some((part) => name.includes(part)))
for (const [work, load] of ROWS.filter(([name]) => new RegExp(filter).test(name))) {
  const upstream = await start("NodeHttp1Server")
  const proxies = await Promise.all(
    names.map((name) => (name === "nginx" ? startNginx(upstream.url) : start(name, [], upstream.url)))
  )
  try {
    const memory = () => Promise.all(proxies.map(async ({ cpu }) => (await cpu())[2] / 1024))
    const before = await memory()
    const medians = await measure(load, proxies)
    const after = await memory()
    table(work, "Proxy", `CPU, ${load.unit}`, "User", "System", ...load.columns, "Peak growth, MiB", "Ours against it")
    for (const [index, peer] of names.entries()) {
      const against = medians[index][0] / medians[0][0]
      row(peer, ...medians[index], after[index] - before[index], ratio(against))
      if (index > 0) ratios.push({ work, peer, ratio: against })
    }
  } finally {
    await Promise.all([...proxies, upstream].map(({ stop }) => stop()))
  }
}
if (filter === "" && only === "") saveRatios("proxy", ratios)
