import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { spawn } from "node:child_process"
import * as Http from "node:http"
import { curl, eventually, httpServer, rawClient, rawServer, run } from "./support/peers.ts"
import { CHUNKED, decode, POST } from "./support/wire.ts"

const startProxy = Effect.fnUntraced(function* (upstream: number) {
  let output = ""
  yield* Effect.acquireRelease(
    Effect.sync(() => {
      const child = spawn(process.execPath, ["examples/proxy.ts", "0", String(upstream)], { timeout: 25_000 })
      child.stdout.on("data", (data) => (output += data))
      return child
    }),
    (child) => Effect.sync(() => child.kill())
  )
  yield* eventually(() => output.includes("\n"))
  return Number(/:(\d+)/.exec(output)![1])
})

it.live("the proxy streams both ways, keeps trailers, and answers 502 for a dead upstream", () =>
  Effect.gen(function* () {
    const upstream = yield* httpServer((request: Http.IncomingMessage, response) => {
      if (request.url === "/dead") return void request.socket.destroy()
      request.on("data", (data) => response.write(data))
      request.on("end", () => {
        response.addTrailers({ "X-Echo": request.trailers["x-sum"]! })
        response.end()
      })
    })
    const port = yield* startProxy(upstream.port)
    const client = yield* rawClient(port)
    yield* Effect.andThen(client.send(`${POST}Connection: close\r\n${CHUNKED}5\r\nfirst\r\n`), client.until("first"))
    yield* client.send("4\r\nlast\r\n0\r\nX-Sum: 9\r\n\r\n")
    const wire = yield* client.untilClosed
    expect((yield* Effect.promise(() => decode(wire))).messages).toMatchObject([
      { body: "firstlast", trailers: [["X-Echo", "9"]] }
    ])
    expect((yield* curl(["-i", `http://127.0.0.1:${port}/dead`])).stdout).toMatch(/^HTTP\/1.1 502/)
  })
)

it.live("the device client reads a sloppy reply and lists its repairs", () =>
  Effect.gen(function* () {
    const { url } = yield* rawServer((socket) => socket.end("http/1.0 200 OK\nServer : box\nready\n\n21.5 C"))
    const { stdout } = yield* Effect.promise(() => run(process.execPath, ["examples/device.ts", url]))
    expect(stdout).toBe("200 21.5 C\nrepairs: looseStartLine, bareLfInHead, spaceBeforeColon, invalidFieldLine\n")
  })
)

it("the error example explains each input", async () => {
  const { stdout } = await run(process.execPath, ["examples/errors.ts"])
  expect(stdout).toBe("200 hi\n400 cut short in the body\n400 possible request smuggling\n")
})
