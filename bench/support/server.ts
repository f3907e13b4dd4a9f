// The server of the client benchmark. It runs in a process of its own, and leaves with its parent.
import { once } from "node:events"
import * as Http from "node:http"
import * as Https from "node:https"
import type { AddressInfo } from "node:net"
import { certify } from "../../test/support/certificate.ts"

const block = Buffer.alloc(1 << 20, "x")
const gathered: Array<Http.ServerResponse> = []

const listen = async (server: Http.Server) => {
  await once(server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening")
  return (server.address() as AddressInfo).port
}

const handle: Http.RequestListener = async (request, response) => {
  const [, kind, value] = request.url!.split("/")
  if (kind === "small") return void response.setHeader("content-type", "application/json").end(`{"id":${value}}`)
  if (kind === "count") {
    let size = 0
    return void request.on("data", ({ length }) => (size += length)).on("end", () => response.end(String(size)))
  }
  if (kind === "tls") {
    const identity = certify()
    const port = await listen(Https.createServer({ ...identity, keepAliveTimeout: 600_000 }, handle))
    return void response.end(JSON.stringify({ url: `https://127.0.0.1:${port}`, ca: identity.cert }))
  }
  if (kind === "gather") {
    if (gathered.push(response) === Number(value)) for (const held of gathered.splice(0)) held.end("hi")
    return
  }
  response.setHeader("content-length", Number(value) * block.length)
  for (let left = Number(value); left > 0; left--) if (!response.write(block)) await once(response, "drain")
  response.end()
}

process.send!(await listen(Http.createServer({ keepAliveTimeout: 600_000 }, handle)))
process.on("disconnect", () => process.exit())
