// A rolling restart of two server processes behind nginx or HAProxy, under continuous POSTs. It needs all of
// 127.0.0.0/8 to be loopback, as it is on Linux.
import { Effect, Fiber } from "effect"
import assert from "node:assert/strict"
import { writeFileSync } from "node:fs"
import * as Http from "node:http"
import * as Net from "node:net"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { text } from "node:stream/consumers"
import { fileURLToPath } from "node:url"
import { temporaryFolder } from "../httpServer/support.ts"
import { certify } from "../support/certificate.ts"
import { eventually, HOST, listen } from "../support/peers.ts"
import { launch, launchNginx } from "../support/programs.ts"
import type { Event } from "./restartedServer.ts"

export interface Setup {
  readonly name: string
  readonly balancer: "nginx" | "haproxy"
  /** HAProxy's keyword for the version of the PROXY header. */
  readonly proxy?: "send-proxy" | "send-proxy-v2"
  readonly tls?: boolean
}

export const SETUPS: ReadonlyArray<Setup> = [
  { name: "nginx", balancer: "nginx" },
  { name: "HAProxy", balancer: "haproxy" },
  { name: "HAProxy, PROXY 1", balancer: "haproxy", proxy: "send-proxy" },
  { name: "HAProxy, PROXY 2", balancer: "haproxy", proxy: "send-proxy-v2" },
  { name: "HAProxy, PROXY 1, TLS", balancer: "haproxy", proxy: "send-proxy", tls: true },
  { name: "HAProxy, PROXY 2, TLS", balancer: "haproxy", proxy: "send-proxy-v2", tls: true }
]

/** The server under test, and two to compare it with. The stock one cannot read a PROXY header. */
export const SERVERS = { delayed: { shutdownDelay: "1500 millis" }, undelayed: {}, stock: { isStock: true } }

const SERVER = fileURLToPath(new URL("restartedServer.ts", import.meta.url))

/** Not `HOST`, where an outgoing connection could take the port of a process that is down. */
const UPSTREAM = "127.0.0.2"

/** Each has an address of its own. The last two open a connection for each request. */
const CLIENTS = Array.from({ length: 8 }, (_, i) => ({ address: `127.0.0.${5 + i}`, keepAlive: i < 6 }))

interface Site {
  readonly folder: string
  readonly port: number
  readonly upstreams: ReadonlyArray<number>
  /** The milliseconds after which every process is ended, whatever has happened. */
  readonly timeout: number
}

/** By default nginx passes a POST to the next server only if it has not sent it. */
const nginxConfig = ({ port, upstreams }: Site) => `
  upstream app {
    ${upstreams.map((upstream) => `server ${UPSTREAM}:${upstream} max_fails=0;`).join(" ")}
    keepalive 16;
    keepalive_timeout 60s;
  }
  server {
    listen ${HOST}:${port};
    location / { proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; }
  }`

/**
 * By default HAProxy retries only a connection that could not be made. A PROXY header ties a connection to one client,
 * and `http-reuse never` keeps it alive for that client alone.
 */
const haproxyConfig = ({ folder, port, upstreams }: Site, { proxy, tls }: Setup) => `
  global
    nbthread 1
    maxconn 1000
    log stdout format raw daemon notice
  defaults
    mode http
    log global
    timeout connect 5s
    timeout client 30s
    timeout server 30s
    timeout check 5s
  listen app
    bind ${HOST}:${port}
    balance roundrobin
    retries 3
    option redispatch 1
    option httpchk GET /ready
    ${proxy ? "http-reuse never" : ""}
    default-server check inter 1s fastinter 100ms downinter 100ms fall 2 rise 1 ${proxy ?? ""}
    ${tls ? `default-server ssl verify required ca-file ${join(folder, "ca.pem")}` : ""}
    ${upstreams.map((upstream, i) => `server app${i} ${UPSTREAM}:${upstream}`).join("\n")}
`

/** Gives the lines in which HAProxy says that a health check has changed a server's state. */
const launchHaproxy = Effect.fnUntraced(function* (path: string, site: Site, setup: Setup) {
  const file = join(site.folder, "haproxy.cfg")
  writeFileSync(file, haproxyConfig(site, setup))
  const { child } = yield* launch(path, ["-W", "-db", "-f", file], { stdio: "pipe", timeout: site.timeout })
  const changes: Array<string> = []
  let errors = ""
  createInterface(child.stdout!).on("line", (line) => /is (UP|DOWN)/.test(line) && changes.push(line))
  child.stderr!.on("data", (data) => (errors += data))
  yield* eventually(() => errors.includes("Loading success") || child.exitCode !== null)
  if (child.exitCode !== null) throw new Error(`HAProxy did not start: ${errors}`)
  return changes
})

const launchServer = Effect.fnUntraced(function* (options: object, { folder, timeout }: Site) {
  const args = [SERVER, JSON.stringify(options)]
  const { child, closed } = yield* launch(process.execPath, args, {
    stdio: ["ignore", "pipe", "inherit"],
    timeout,
    env: { ...process.env, NODE_COMPILE_CACHE: folder }
  })
  const events: Array<Event> = []
  createInterface(child.stdout!).on("line", (line) => events.push(JSON.parse(line)))
  return {
    events,
    listening: eventually(() => events.some((event) => "isListening" in event)),
    serving: eventually(() => events.filter((event) => "ran" in event).length >= 20),
    stop: Effect.promise(() => (child.kill("SIGTERM"), closed))
  }
})

/** One attempt, without a retry. It gives the status and the body, or the error. */
const post = (port: number, agent: Http.Agent, id: string) =>
  new Promise<string>((resolve, reject) =>
    Http.request({ host: HOST, port, agent, method: "POST", signal: AbortSignal.timeout(10_000) }, (response) =>
      text(response).then((body) => resolve(`${response.statusCode} ${body}`), reject)
    )
      .on("error", reject)
      .end(id)
  ).catch(String)

/** Posts until the returned Effect runs. That waits for the last answers, and gives them all. */
const startLoad = Effect.fnUntraced(function* (port: number) {
  const answers: Array<{ id: string; address: string; answer: string }> = []
  let [sent, isOver] = [0, false]
  const client = Effect.fnUntraced(function* ({ address, keepAlive }: (typeof CLIENTS)[number]) {
    const agent = new Http.Agent({ keepAlive, localAddress: address })
    yield* Effect.addFinalizer(() => Effect.sync(() => agent.destroy()))
    yield* Effect.whileLoop({
      while: () => !isOver,
      body: () =>
        Effect.promise(async () => {
          const id = String(sent++)
          return { id, address, answer: await post(port, agent, id) }
        }).pipe(Effect.delay(Math.random() * 20)),
      step: (answer) => answers.push(answer)
    })
  })
  const fiber = yield* Effect.forkScoped(Effect.forEach(CLIENTS, client, { concurrency: "unbounded" }))
  return Effect.suspend(() => ((isOver = true), Effect.as(Fiber.join(fiber), answers)))
})

export type Report = Awaited<ReturnType<typeof restarts>>

/** Restarts the processes in turn. The next gets its SIGTERM once the balancer sends POSTs to the last one again. */
export const restarts = (program: string, setup: Setup, count: number, server: keyof typeof SERVERS = "delayed") =>
  Effect.gen(function* () {
    const free = Effect.suspend(() => Effect.map(listen(Net.createServer()), ({ port }) => port))
    const [port, ...upstreams] = yield* Effect.scoped(Effect.all([free, free, free]))
    const site = { folder: yield* temporaryFolder, port, upstreams, timeout: 60_000 + count * 15_000 }
    const tls = setup.tls ? certify() : undefined
    if (tls) writeFileSync(join(site.folder, "ca.pem"), tls.cert)
    const options = { ...SERVERS[server], host: UPSTREAM, tls, proxyProtocol: setup.proxy !== undefined }
    const start = (upstream: number) => launchServer({ ...options, port: upstream }, site)

    const running = yield* Effect.forEach(upstreams, start)
    const all = [...running]
    for (const { listening } of running) yield* listening
    const changes =
      setup.balancer === "haproxy"
        ? yield* launchHaproxy(program, site, setup)
        : yield* Effect.as(launchNginx(program, site.folder, nginxConfig(site), site.timeout), [])
    const stopLoad = yield* startLoad(port)
    for (const { serving } of running) yield* serving

    for (let done = 0; done < count; done++) {
      const slot = done % 2
      yield* running[slot].stop
      all.push((running[slot] = yield* start(upstreams[slot])))
      yield* running[slot].serving
    }
    const answers = yield* stopLoad
    const checks = [...changes]
    yield* Effect.forEach(running, ({ stop }) => stop, { concurrency: 2 })

    const events = all.flatMap((process) => process.events)
    const runs = events.filter((event) => "ran" in event)
    const runsOf = Map.groupBy(runs, ({ ran }) => ran)
    const [answered, lost] = [true, false].map((wanted) =>
      answers.filter(({ answer, id }) => (answer.startsWith(`200 ${id} `) && runsOf.has(id)) === wanted)
    )
    return {
      posts: answers.length,
      /** The POSTs that came to a process on a connection that had carried one before. */
      reused: runs.filter(({ isReused }) => isReused).length,
      /** How often HAProxy took a draining process out for its 503, and how often it put a new one in. */
      drained: checks.filter((line) => line.includes("is DOWN, reason: Layer7 wrong status, code: 503")).length,
      restored: checks.filter((line) => line.includes("is UP, reason: Layer7 check passed")).length,
      faults: {
        lost: lost.map(({ answer, id }) => `${answer.split(/\s*</)[0]}, ${runsOf.has(id) ? "run" : "not run"}`),
        twice: [...runsOf].filter(([, same]) => same.length > 1).map(([id]) => id),
        misaddressed: answered
          .filter(({ address, answer }) => setup.proxy !== undefined && !answer.endsWith(` ${address}`))
          .map(({ answer }) => answer),
        refused: events.flatMap((event) => ("refused" in event ? [event.refused] : []))
      }
    }
  }).pipe(Effect.scoped, Effect.runPromise)

/** Throws unless nothing went wrong but the race that docs/deploying.md describes, and keep-alive and the health checks were really at work. */
export const assertClean = ({ drained, faults, posts, restored, reused }: Report, setup: Setup, count: number) => {
  // nginx connects until the port closes, and the system resets a connection that comes just before that close.
  const raced = setup.balancer === "nginx" ? faults.lost.filter((fate) => fate === "502, not run").slice(0, count) : []
  assert.deepEqual(faults, { lost: raced, twice: [], misaddressed: [], refused: [] })
  assert(reused > posts / 10, `only ${reused} of ${posts} POSTs came on a kept connection`)
  if (setup.balancer === "haproxy") assert(drained > 0 && restored >= count, `${drained} drained, ${restored} restored`)
}
