// The server of the client benchmark. It runs in a process of its own, and leaves with its parent.
import { once } from "node:events"
import * as Http from "node:http"
import type { AddressInfo } from "node:net"

const block = Buffer.alloc(1 << 20, "x")
const gathered: Array<Http.ServerResponse> = []

const server = Http.createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  const [, kind, value] = request.url!.split("/")
  if (kind === "small") return void response.setHeader("content-type", "application/json").end(`{"id":${value}}`)
  if (kind === "gather") {
    if (gathered.push(response) === Number(value)) for (const held of gathered.splice(0)) held.end("hi")
    return
  }
  response.setHeader("content-length", Number(value) * block.length)
  for (let left = Number(value); left > 0; left--) if (!response.write(block)) await once(response, "drain")
  response.end()
})

server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }, () =>
  process.send!((server.address() as AddressInfo).port)
)
process.on("disconnect", () => process.exit())
