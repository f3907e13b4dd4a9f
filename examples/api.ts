// An HttpApi server and its derived client in one program, with a typed error that crosses the wire.
import { Console, Effect, Layer, Schema } from "effect"
import { NodeHttp1Client, NodeHttp1Server } from "effect-http1/node"
import { HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"

const Note = Schema.Struct({ id: Schema.Int, text: Schema.String })

class NoteNotFound extends Schema.TaggedError<NoteNotFound>()(
  "NoteNotFound",
  { id: Schema.Int },
  { httpApiStatus: 404 }
) {}

const Api = HttpApi.make("api").add(
  HttpApiGroup.make("notes").add(
    HttpApiEndpoint.post("create", "/notes", { payload: Schema.Struct({ text: Schema.String }), success: Note }),
    HttpApiEndpoint.get("list", "/notes", { success: Schema.Array(Note) }),
    HttpApiEndpoint.get("find", "/notes/:id", { params: { id: Schema.Int }, success: Note, error: NoteNotFound })
  )
)

const NotesHandlers = HttpApiBuilder.group(Api, "notes", (handlers) => {
  const notes = new Map<number, typeof Note.Type>()
  return handlers.handleAll({
    create: ({ payload }) =>
      Effect.sync(() => {
        const note = { id: notes.size + 1, text: payload.text }
        notes.set(note.id, note)
        return note
      }),
    list: () => Effect.sync(() => [...notes.values()]),
    find: Effect.fn(function* ({ params: { id } }) {
      return notes.get(id) ?? (yield* new NoteNotFound({ id }))
    })
  })
})

const Routes = HttpApiBuilder.layer(Api).pipe(Layer.provide(NotesHandlers))

// Port 0 takes any free port. A real server names its port, and runs with Layer.launch(Server).
const Server = HttpRouter.serve(Routes, { disableLogger: true, disableListenLog: true }).pipe(
  Layer.provideMerge(NodeHttp1Server.layer({ host: "127.0.0.1", port: 0 }))
)

const program = Effect.gen(function* () {
  const { address } = yield* HttpServer.HttpServer
  const { notes } = yield* HttpApiClient.make(Api, { baseUrl: HttpServer.formatAddress(address) })

  yield* notes.create({ payload: { text: "buy milk" } })
  yield* notes.create({ payload: { text: "water the plants" } })
  yield* Console.log(`${(yield* notes.list()).length} notes`)

  for (const id of [2, 3]) {
    const line = yield* notes.find({ params: { id } }).pipe(
      Effect.map((note) => `note ${note.id}: ${note.text}`),
      Effect.catchTag("NoteNotFound", (error) => Effect.succeed(`note ${error.id} was not found`))
    )
    yield* Console.log(line)
  }
})

await program.pipe(Effect.provide([Server, NodeHttp1Client.layer]), Effect.runPromise)
