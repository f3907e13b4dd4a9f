import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpClient } from "effect/http"
import { eventually, rawServer } from "../support/peers.ts"
import { OK, text } from "../support/wire.ts"

it.live("a second stream that is refused takes nothing from the first", () =>
  Effect.gen(function* () {
    const { sockets, url } = yield* rawServer((socket) => socket.write(`${OK}Content-Length: 2\r\n\r\na`))
    const response = yield* HttpClient.get(url)
    let read = ""
    const first = yield* Effect.forkChild(
      Stream.runForEach(response.stream, (piece) => Effect.sync(() => (read += text(piece))))
    )
    yield* eventually(() => read === "a")
    expect((yield* Effect.flip(Stream.runDrain(response.stream))).cause).toMatchObject({ reason: "Consumed" })
    sockets[0].write("b")
    yield* Fiber.join(first)
    expect(read).toBe("ab")
  }).pipe(Effect.provide(NodeHttp1Client.layer))
)
