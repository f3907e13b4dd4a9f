// The same pipelined input, at random splits, to our server and to node:http. The two apps must see the same requests.
import { Effect, Option, References, Stream } from "effect"
import { Http1Server } from "effect-http1"
import { HttpServerRequest, HttpServerResponse } from "effect/http"
import * as Net from "node:net"
import { isDeepStrictEqual } from "node:util"
import { mutant } from "../support/mutate.ts"
import { serveApp } from "../support/ourLayer.ts"
import { HOST, httpServer } from "../support/peers.ts"
import { type Random, seeded } from "../support/random.ts"
import { bytes, split, text } from "../support/wire.ts"

export const WORKERS = 16
const LAST = "GET /last HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\n\r\n"

/** How long a server that still waits for the rest of a mutated request is given. */
const PATIENCE_MILLIS = 100

const valid = (random: Random) => {
  const data = () => random.pick([LAST, "0\r\n\r\n", text(random.bytes(1 + random.int(200)))])
  const chunk = (piece: string) => `${piece.length.toString(16)}${random.pick(["", ";a=b"])}\r\n${piece}\r\n`
  const sized = (piece: string) => `Content-Length: ${piece.length}\r\n\r\n${piece}`
  const chunks = random.times(random.int(4), () => chunk(data())).join("")
  const rest = random.pick([
    "\r\n",
    sized(data()),
    `Expect: 100-continue\r\n${sized(data())}`,
    `Transfer-Encoding: chunked\r\n\r\n${chunks}0\r\n${random.pick(["", "X-Sum: 1\r\n"])}\r\n`
  ])
  const fields = random.times(random.int(3), () => `X-${random.int(3)}:${random.text("a \t,\xe9", random.int(6))}\r\n`)
  const line = `${random.pick(["GET", "POST", "PUT", "HEAD"])} /${random.int(1000)} HTTP/1.1`
  return `${line}\r\nHost: a.test\r\n${fields.join("")}${rest}`
}

const mutated = (random: Random): string => {
  const { kind, wire } = mutant(random)
  if (kind !== "request") return mutated(random)
  return /^host:/im.test(wire) ? wire : wire.replace("\n", "\nHost: a.test\r\n")
}

/** Some requests and a last one that closes. `reads` splits them anew each time. */
export const pipelineFor = (seed: number, index: number) => {
  const random = seeded(seed * 1_000_003 + index)
  const isWhole = random.oneIn(3)
  const requests = random.times(1 + random.int(4), () => (isWhole || random.oneIn(2) ? valid : mutated)(random))
  const wire = requests.join("") + LAST
  const reads = () => split(bytes(wire), () => 1 + random.int(random.pick([8, 100, 2000])))
  return { isWhole, length: requests.length + 1, reads, wire }
}

/** Resolves when the server has closed. */
export const send = (port: number, reads: Array<Uint8Array>, isWhole: boolean) =>
  new Promise<void>((resolve) => {
    const socket = Net.connect({ host: HOST, port, noDelay: true }, async () => {
      for (const read of reads) await new Promise((next) => socket.write(read, () => setImmediate(next)))
      const timer = setTimeout(() => socket.destroy(), isWhole ? 20_000 : PATIENCE_MILLIS)
      if (socket.destroyed) clearTimeout(timer)
      socket.on("close", () => clearTimeout(timer))
    })
    socket.on("error", () => {})
    socket.on("close", () => resolve()).resume()
  })

export const fuzzServer = async (count: number, seed: number) => {
  const failures: Array<string> = []
  let compared = 0

  const worker = Effect.fnUntraced(function* (first: number) {
    // A request is listed under the connection that was the latest when it began.
    let seen: Record<"ours" | "theirs", Array<unknown>>
    const ours = yield* serveApp(
      Effect.gen(function* () {
        const list = seen.ours
        const request = yield* HttpServerRequest.HttpServerRequest
        const { head, trailers } = Option.getOrThrow(Http1Server.details(request))
        const body = (yield* Stream.runCollect(request.stream)).map(text).join("")
        list.push([request.method, head.target, head.fields.flat(), body, (yield* trailers).flat()])
        return HttpServerResponse.text("ok")
      })
    )
    const theirs = yield* httpServer((request, response) => {
      const list = seen.theirs
      const index = list.push(undefined) - 1
      let body = ""
      request.on("data", (data) => (body += text(data))).on("error", () => {})
      request.on("end", () => {
        list[index] = [request.method, request.url, request.rawHeaders, body, request.rawTrailers]
        response.end("ok")
      })
    })

    for (let index = first; index < count; index += WORKERS) {
      const { isWhole, length, reads, wire } = pipelineFor(seed, index)
      const now = (seen = { ours: [], theirs: [] })
      yield* Effect.promise(() => Promise.all([send(ours, reads(), isWhole), send(theirs.port, reads(), isWhole)]))
      theirs.sockets.length = 0

      const whole = [...now.theirs, undefined].indexOf(undefined)
      // After an upgrade that it declines, node:http drops the rest of that read, whole requests included.
      const upgrade = now.ours.findIndex((request: any) => request[2].some((part: string) => /^upgrade$/i.test(part)))
      // It also takes "chunked" and a tab for another coding, and then gives an upgrade no body.
      const agreed = upgrade === -1 ? now.ours.length : upgrade + (/chunked *\t/i.test(wire) ? 0 : 1)
      const both = isWhole ? length : Math.min(agreed, whole)
      compared += both
      if (now.ours.length < both || !isDeepStrictEqual(now.ours.slice(0, both), now.theirs.slice(0, both))) {
        failures.push(JSON.stringify({ index, wire, ...now }))
      }
    }
  }, Effect.scoped)

  await Effect.forEach(Array(WORKERS).keys(), worker, { concurrency: WORKERS }).pipe(
    Effect.provideService(References.MinimumLogLevel, "None"),
    Effect.runPromise
  )
  return { compared, failures }
}
