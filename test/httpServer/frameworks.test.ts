// HttpApi and RPC on the server, each with its own derived client.
import { NodeSocket } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Layer, Schema, Stream } from "effect"
import { NodeHttp1Client, NodeHttp1Server } from "effect-http1/node"
import { FileSystem } from "effect/FileSystem"
import { HttpRouter, Multipart } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup, HttpApiSchema } from "effect/http-api"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect/rpc"
import { HOST } from "../support/peers.ts"
import { QUIET, start } from "./support.ts"

const Book = Schema.Struct({ id: Schema.Int, title: Schema.String })

class NoSuchBook extends Schema.TaggedError<NoSuchBook>()("NoSuchBook", { id: Schema.Int }, { httpApiStatus: 404 }) {}

const Library = HttpApi.make("library").add(
  HttpApiGroup.make("books").add(
    HttpApiEndpoint.get("find", "/books/:id", { params: { id: Schema.Int }, success: Book, error: NoSuchBook }),
    HttpApiEndpoint.post("add", "/books", { payload: Book, success: Book.pipe(HttpApiSchema.status(201)) }),
    HttpApiEndpoint.get("all", "/books", { success: HttpApiSchema.StreamSse({ data: Book }) }),
    HttpApiEndpoint.post("scan", "/scans", {
      payload: Schema.Struct({ page: Multipart.SingleFileSchema }).pipe(HttpApiSchema.asMultipart()),
      success: Schema.String
    })
  )
)

const books = HttpApiBuilder.group(Library, "books", (handlers) => {
  const shelf = new Map<number, typeof Book.Type>()
  return handlers
    .handle("find", ({ params: { id } }) => (shelf.has(id) ? Effect.succeed(shelf.get(id)!) : new NoSuchBook({ id })))
    .handle("add", ({ payload }) => Effect.succeed(shelf.set(payload.id, payload).get(payload.id)!))
    .handle("all", () => Effect.succeed(Stream.fromIterable(shelf.values())))
    .handle("scan", ({ payload }) => Effect.orDie(FileSystem.use((fs) => fs.readFileString(payload.page.path))))
})

it.effect("serves an HttpApi to its derived client", () =>
  Effect.gen(function* () {
    yield* Layer.build(HttpRouter.serve(Layer.provide(HttpApiBuilder.layer(Library), books), QUIET))
    const client = (yield* HttpApiClient.make(Library)).books
    const book = { id: 1, title: "Über" }
    expect(yield* client.add({ payload: book })).toEqual(book)
    expect(yield* client.find({ params: { id: 1 } })).toEqual(book)
    expect(yield* Effect.flip(client.find({ params: { id: 2 } }))).toEqual(new NoSuchBook({ id: 2 }))
    expect(yield* Stream.runCollect(yield* client.all())).toEqual([book])
    const payload = new FormData()
    payload.append("page", new File(["Once upon a time"], "page.txt"))
    expect(yield* client.scan({ payload })).toBe("Once upon a time")
  }).pipe(Effect.provide(NodeHttp1Server.layerTest))
)

const Calls = RpcGroup.make(
  Rpc.make("Find", { payload: { id: Schema.Int }, success: Book, error: NoSuchBook }),
  Rpc.make("Count", { success: Schema.Int, stream: true })
)

it.live.each(["http", "websocket"] as const)("serves RPC over %s", (protocol) =>
  Effect.gen(function* () {
    const stopped = yield* Deferred.make<void>()
    const handlers = Calls.toLayer({
      Find: ({ id }) => (id < 100 ? Effect.succeed({ id, title: `Book ${id}` }) : new NoSuchBook({ id })),
      Count: () =>
        Stream.range(1, 3).pipe(Stream.concat(Stream.never), Stream.ensuring(Deferred.succeed(stopped, undefined)))
    })
    const routes = RpcServer.layerHttp({ group: Calls, path: "/rpc", protocol })
    const port = yield* start(HttpRouter.serve(Layer.provide(routes, [handlers, RpcSerialization.layerNdjson]), QUIET))
    const transport =
      protocol === "http"
        ? Layer.provide(RpcClient.layerProtocolHttp({ url: `http://${HOST}:${port}/rpc` }), NodeHttp1Client.layer)
        : Layer.provide(RpcClient.layerProtocolSocket(), NodeSocket.layerWebSocket(`ws://${HOST}:${port}/rpc`))
    const services = yield* Layer.build(Layer.provide(transport, RpcSerialization.layerNdjson))
    const client = yield* Effect.provide(RpcClient.make(Calls), services)

    const ids = Array.from({ length: 20 }, (_, id) => id)
    const found = yield* Effect.forEach(ids, (id) => client.Find({ id }), { concurrency: 5 })
    expect(found).toEqual(ids.map((id) => ({ id, title: `Book ${id}` })))
    expect(yield* Effect.flip(client.Find({ id: 100 }))).toEqual(new NoSuchBook({ id: 100 }))
    expect(yield* Stream.runCollect(Stream.take(client.Count(), 3))).toEqual([1, 2, 3])
    yield* Deferred.await(stopped)
  })
)
