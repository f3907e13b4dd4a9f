// A streaming reverse proxy that follows RFC 9110 section 7.6: node examples/proxy.ts PORT UPSTREAM_PORT
import { NodeRuntime, NodeSocket, NodeSocketServer } from "@effect/platform-node"
import { Console, Data, Effect, Option, Stream } from "effect"
import { Body, Connection, Fields, Head, Message } from "effect-http1"

const [port, upstreamPort] = process.argv.slice(2).map(Number)

/** These describe one hop, and so does every field that Connection names. */
const HOP_BY_HOP = "connection keep-alive proxy-authenticate proxy-authorization proxy-connection te upgrade".split(" ")
const FRAMING = ["content-length", "transfer-encoding"]

/** The client is at fault or has left, so a 502 would blame the wrong side. */
class ClientFault extends Data.TaggedError("ClientFault")<{ readonly message: string }> {}

const endToEnd = (fields: Fields.Fields, head: Head.Head): Fields.Fields =>
  Fields.remove(fields, [...HOP_BY_HOP, ...Fields.tokens(head.fields, "connection")])

const forwardHead = <H extends Head.Head>(head: H): H => ({
  ...head,
  version: "1.1",
  fields: [...endToEnd(head.fields, head), ["Via", `${head.version} effect-http1`]]
})

const withField = <H extends Head.Head>(head: H, name: string, value: string, replaces = [name]): H => ({
  ...head,
  fields: [[name, value], ...Fields.remove(head.fields, replaces)]
})

/** The framing fields are made anew from the framing, so that a Connection field cannot strip them. */
const forward = <H extends Head.Head, E>({ body, framing, head }: Message.Message<H, E>) => {
  const next = forwardHead(head)
  if (framing._tag === "Empty" || framing._tag === "Tunnel") return { head: next }
  if (framing._tag === "Length") {
    return { head: withField(next, "Content-Length", String(framing.length), FRAMING), body: Body.stream(body) }
  }
  return {
    // A coding such as gzip is still on the bytes, and must stay announced.
    head: withField(next, "Transfer-Encoding", [...framing.codings, "chunked"].join(", "), FRAMING),
    body: Body.stream(body),
    trailers: Effect.map(Body.trailers(body), (fields) => endToEnd(fields, head))
  }
}

/** HTTP/1.0 has no transfer codings, so they are undone. Content codings stay. */
const forwardToOldClient = (response: Connection.Response) => {
  const head = forwardHead(response.head)
  const transferOnly = { ...response, head: { ...head, fields: [] } }
  return { head: { ...head, fields: Fields.remove(head.fields, FRAMING) }, body: Message.content(transferOnly) }
}

/** RFC 9112 section 3.2: an absolute target overrides Host, and HTTP/1.1 needs one even if the client sent none. */
const route = (next: Head.Request, original: Head.Request): Head.Request => {
  const [, authority, path] = /^https?:\/\/(?:[^/?#]*@)?([^/?#]*)(.*)$/i.exec(original.target) ?? []
  const host = authority ?? Option.getOrElse(Fields.get(original.fields, "host"), () => `127.0.0.1:${upstreamPort}`)
  const target = path === "" && original.method === "OPTIONS" ? "*" : path?.replace(/^\/?/, "/")
  return withField({ ...next, target: target ?? original.target }, "Host", host)
}

/** How many more hops an OPTIONS or a TRACE may take (RFC 9110 section 7.6.2). */
const hopsLeft = ({ fields, method }: Head.Request): number | undefined => {
  const value = Option.getOrElse(Fields.get(fields, "max-forwards"), () => "")
  return (method === "OPTIONS" || method === "TRACE") && /^\d{1,9}$/.test(value) ? Number(value) : undefined
}

const answer = (status: number, reason: string) => ({ head: Head.response({ status, reason }) })

// The handler's scope lasts until the reply has been written, and so does the upstream connection.
const relay = Effect.fnUntraced(function* (request: Connection.Request) {
  const { method, version } = request.head
  const hops = hopsLeft(request.head)
  if (hops === 0 && method === "OPTIONS") return answer(200, "OK")
  if (hops === 0 || method === "CONNECT") return answer(501, "Not Implemented")

  // A client that has only half-closed still reads. So it counts as gone once it has also had nothing for a second.
  const gone = Connection.departed(request).pipe(
    Effect.andThen(Effect.sleep("1 second")),
    Effect.andThen(new ClientFault({ message: "The client has left" }))
  )
  const blameClient = ({ message }: Error): ClientFault => new ClientFault({ message })

  const { body, head, trailers } = forward(request)
  let routed = route(head, request.head)
  if (hops !== undefined) routed = withField(routed, "Max-Forwards", String(hops - 1))
  // An HTTP/1.0 client cannot have meant it.
  if (version === "1.0") routed = { ...routed, fields: Fields.remove(routed.fields, ["expect"]) }

  const socket = yield* NodeSocket.makeNet({ host: "127.0.0.1", port: upstreamPort, noDelay: true })
  const sending = Connection.send(yield* Connection.client(socket), {
    head: routed,
    body: body && Stream.mapError(body, blameClient),
    trailers: trailers && Effect.mapError(trailers, blameClient),
    // The client gets its 100 when its body is first read, which is when upstream has sent one.
    onInterim: (interim) =>
      interim.status === 100 ? Effect.void : Effect.mapError(request.sendInterim(forwardHead(interim)), blameClient)
  })
  const response = yield* Effect.raceFirst(sending, gone)
  if (response.framing._tag === "Tunnel") return answer(502, "Bad Gateway")

  const isCoded = "codings" in response.framing && response.framing.codings.length > 0
  const reply: Connection.Reply<Error> = isCoded && version === "1.0" ? forwardToOldClient(response) : forward(response)
  const watch = (data: Stream.Stream<Uint8Array, Error>) =>
    Stream.transformPull(data, (pull) => Effect.succeed(Effect.raceFirst(pull, gone)))
  return { ...reply, body: Stream.isStream(reply.body) ? watch(reply.body) : undefined }
})

// `serve` answers an error that came from the request's body itself: with 400 for a bad chunk, for example.
const handle = (request: Connection.Request) =>
  Effect.catchIf(
    relay(request),
    (error) => error._tag !== "ClientFault",
    (error) =>
      Effect.as(
        Effect.logWarning(error.message),
        error._tag === "ConnectionTimeout" ? answer(504, "Gateway Timeout") : answer(502, "Bad Gateway")
      )
  )

Effect.gen(function* () {
  const server = yield* NodeSocketServer.make({ host: "127.0.0.1", port, allowHalfOpen: true, noDelay: true })
  yield* Console.log(`listening on ${server.address}`)
  return yield* server.run((socket) =>
    Effect.catch(Connection.serve(socket, handle), (error) => Effect.logWarning(error.message))
  )
}).pipe(Effect.scoped, NodeRuntime.runMain)
