// A streaming reverse proxy that keeps trailers: node examples/proxy.ts PORT UPSTREAM_PORT
import { NodeRuntime, NodeSocket, NodeSocketServer } from "@effect/platform-node"
import { Console, Effect } from "effect"
import { Body, Connection, type Encoder, Fields, Head, type Message } from "effect-http1"

const [port, upstreamPort] = process.argv.slice(2).map(Number)

/** The same message for the next hop, without the fields that describe only this one (RFC 9110 section 7.6.1). */
const forward = <H extends Head.Head, E>({
  body,
  framing,
  head
}: Message.Message<H, E>): Encoder.Outgoing<H, E | Body.BodyError> => {
  const hopByHop = ["connection", "keep-alive", "upgrade", "expect", ...Fields.tokens(head.fields, "connection")]
  return {
    head: { ...head, version: "1.1", fields: Fields.remove(head.fields, hopByHop) },
    body: framing._tag === "Empty" ? undefined : Body.stream(body),
    trailers: framing._tag === "Chunked" ? Body.trailers(body) : undefined
  }
}

// The handler's scope lasts until the reply has been written, and so does the upstream connection.
const handle = Effect.fnUntraced(
  function* (request: Connection.Request) {
    const upstream = yield* Connection.client(yield* NodeSocket.makeNet({ host: "127.0.0.1", port: upstreamPort }))
    return forward(yield* Connection.send(upstream, forward(request)))
  },
  Effect.catch((error) =>
    Effect.as(Effect.logWarning(error.message), { head: Head.response({ status: 502, reason: "Bad Gateway" }) })
  )
)

Effect.gen(function* () {
  const server = yield* NodeSocketServer.make({ host: "127.0.0.1", port, allowHalfOpen: true, noDelay: true })
  yield* Console.log(`listening on ${server.address}`)
  return yield* server.run((socket) =>
    Effect.catch(Connection.serve(socket, handle), (error) => Effect.logWarning(error.message))
  )
}).pipe(Effect.scoped, NodeRuntime.runMain)
