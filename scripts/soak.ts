// The client against a hostile server on loopback: npm run soak -- [requests] [seed]
import { Effect, Stream } from "effect"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpBody, HttpClient } from "effect/http"
import assert from "node:assert/strict"
import * as Http from "node:http"
import { eventually, listen } from "../test/support/peers.ts"
import { seeded } from "../test/support/random.ts"

const [count = 100_000, seed = 1] = process.argv.slice(2).map(Number)
const SLOTS = 32
const random = seeded(seed)
const bodyFor = (id: string, size: number) => "".padEnd(size, `${id};`)
const tally = new Map<string, number>()

const gathering: Array<Http.ServerResponse> = []
const server = Http.createServer((request, response) => {
  const [, id, size, fault] = request.url!.split("/")
  if (id === "gather") {
    if (gathering.push(response) === SLOTS) for (const held of gathering.splice(0)) held.end()
    return
  }
  if (fault === "resetEarly") return void request.socket.resetAndDestroy()
  if (fault === "stallEarly") return
  const body = bodyFor(id, Number(size))
  response.setHeader("x-id", id)
  if (random.oneIn(2)) response.setHeader("content-length", body.length)
  if (fault === "close") response.setHeader("connection", "close")
  response.write(body.slice(0, body.length >> 1), () => {
    if (fault === "reset") request.socket.resetAndDestroy()
    else if (fault !== "stall") response.end(body.slice(body.length >> 1))
  })
})

const exercise = Effect.fnUntraced(function* (url: string, id: string) {
  const size = random.pick([2, 100, 100, 5000, 5000, 100_000, random.oneIn(10) ? 600_000 : 20])
  const fault = random.oneIn(15) ? random.pick(["resetEarly", "reset", "stallEarly", "stall", "close"]) : "none"
  const use = random.pick(["text", "text", "stream", "stop early", "drop", "interrupt"])
  const target = `${url}/${id}/${size}/${fault}`
  const ask = Effect.gen(function* () {
    const response = yield* random.oneIn(4)
      ? HttpClient.post(target, { body: HttpBody.text(id) })
      : HttpClient.get(target)
    assert.equal(response.headers["x-id"], id)
    if (use === "drop") return
    const stream = use === "stop early" ? Stream.take(response.stream, 1) : response.stream
    const text = yield* use === "text" ? response.text : Stream.mkString(Stream.decodeText(stream))
    assert.equal(text, bodyFor(id, use === "stop early" ? text.length : size))
  })
  const patience = use === "interrupt" ? random.int(30) : fault.startsWith("stall") ? 100 : 20_000
  const result = yield* Effect.match(Effect.timeout(ask, patience), {
    onSuccess: () => "ok",
    onFailure: ({ _tag }) => _tag
  })
  assert(
    result === "ok" || use === "interrupt" || (fault !== "none" && fault !== "close"),
    `${target} ${use}: ${result}`
  )
  tally.set(result, (tally.get(result) ?? 0) + 1)
})

const liveHeap = Effect.promise(async () => {
  // Finalization callbacks run between collections, and free more.
  for (let i = 0; i < 3; i++) await new Promise((resolve) => setTimeout(resolve, 100, gc!()))
  return process.memoryUsage().heapUsed / 2 ** 20
})

await Effect.gen(function* () {
  const { open, sockets, url } = yield* listen(server)
  const heaps: Array<number> = []
  let opened = 0
  for (let tenth = 0; tenth < 10; tenth++) {
    const ids = Array.from({ length: count / 10 }, (_, i) => `${tenth}-${i}`)
    yield* Effect.forEach(ids, (id) => exercise(url, id), { concurrency: 64, discard: true })
    // The server answers these only once all of them have a connection, which needs every slot.
    yield* Effect.all(Array(SLOTS).fill(HttpClient.get(`${url}/gather`)), { concurrency: SLOTS }).pipe(
      Effect.timeout(10_000)
    )
    yield* eventually(() => open() === 0)
    opened += sockets.splice(0).length
    heaps.push(yield* liveHeap)
  }
  assert(!process.getActiveResourcesInfo().includes("TCPSocketWrap"), "a socket is left")
  console.log(
    `${count} requests, 64 at a time over ${SLOTS} slots, on ${opened} connections:`,
    Object.fromEntries(tally)
  )
  console.log(
    `No socket or slot is left. Heap after each tenth, in MiB: ${heaps.map((heap) => heap.toFixed(1)).join(" ")}`
  )
  assert(heaps[9] - heaps[2] < 2, "the heap grew")
}).pipe(
  Effect.provide(NodeHttp1Client.layerWith({ maxConnections: SLOTS, keepAliveTimeout: 500 })),
  Effect.scoped,
  Effect.timeout("15 minutes"),
  Effect.runPromise
)
