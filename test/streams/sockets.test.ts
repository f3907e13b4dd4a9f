// Real traffic through ByteSource.fromSocket.
import { NodeSocket } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Body, ByteSource, Fields, Message } from "effect-http1"
import * as Net from "node:net"
import { curl, eventually, HOST, httpServer, listen, rawServer } from "../support/peers.ts"
import { seeded } from "../support/random.ts"
import { OK, sized, text } from "../support/wire.ts"

const DATA = text(seeded(1).bytes(300_000))

const ask = Effect.fnUntraced(function* (port: number, wire: string) {
  const socket = yield* NodeSocket.makeNet({ host: HOST, port })
  const source = yield* ByteSource.fromSocket(socket)
  yield* (yield* socket.writer).write(wire)
  return source
})

it.live("reads pipelined responses from node:http", () =>
  Effect.gen(function* () {
    const { port } = yield* httpServer((request, response) => {
      if (request.url === "/sized") return void response.end(DATA, "latin1")
      if (request.url === "/hints") response.writeEarlyHints({ link: "</a>; rel=preload" })
      response.write(DATA, "latin1")
      response.addTrailers({ "X-Sum": "1" })
      response.end()
    })
    const source = yield* ask(
      port,
      "GET /sized HTTP/1.1\r\nHost: a\r\n\r\nGET /hints HTTP/1.1\r\nHost: a\r\n\r\nGET / HTTP/1.0\r\n\r\n"
    )
    const seen = Stream.mapEffect(Message.responses(source), ({ body, framing, head }) =>
      Effect.map(Effect.all([Body.bytes(body), Body.trailers(body)]), ([data, trailers]) => [
        head.status,
        framing._tag,
        text(data),
        trailers
      ])
    )
    expect(yield* Stream.runCollect(seen)).toEqual([
      [200, "Length", DATA, []],
      [103, "Empty", "", []],
      [200, "Chunked", DATA, [["X-Sum", "1"]]],
      [200, "UntilClose", DATA, []]
    ])
  })
)

it.live.each([
  [[], "Length"],
  [["-H", "Transfer-Encoding: chunked"], "Chunked"]
] as const)("reads an upload from curl %j", ([flags, framing]) =>
  Effect.gen(function* () {
    const { sockets, url } = yield* listen(Net.createServer())
    const client = yield* Effect.forkChild(curl([...flags, "-H", "Expect:", "--data-binary", "@-", url], DATA))
    yield* eventually(() => sockets[0])
    const source = yield* ByteSource.fromSocket(yield* NodeSocket.fromDuplex(Effect.succeed(sockets[0])))
    const request = Option.getOrThrow(yield* Message.readRequest(source))
    expect([request.framing._tag, Fields.getAll(request.head.fields, "user-agent")[0].slice(0, 5)]).toEqual([
      framing,
      "curl/"
    ])
    expect(text(yield* Body.bytes(request.body))).toBe(DATA)
    sockets[0].write(OK + sized("thanks"))
    expect((yield* Fiber.join(client)).stdout).toBe("thanks")
    expect(yield* Message.readRequest(source)).toEqual(Option.none())
  })
)

it.live("never takes a reset for the end of an until-close body", () =>
  Effect.gen(function* () {
    const { port, sockets } = yield* rawServer((socket) => socket.write(`${OK}\r\npart`))
    const response = Option.getOrThrow(yield* Message.readResponse(yield* ask(port, "GET / HTTP/1.0\r\n\r\n")))
    sockets[0].resetAndDestroy()
    expect(yield* Effect.flip(Body.bytes(response.body))).toMatchObject({
      _tag: "SocketError",
      reason: { _tag: "SocketReadError" }
    })
    expect(yield* Body.outcome(response.body)).toMatchObject({ _tag: "Aborted", reason: "TransportError" })
  })
)
