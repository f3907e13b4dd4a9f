import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpClient } from "effect/http"
import { eventually, rawServer } from "../support/peers.ts"
import { OK, sized } from "../support/wire.ts"

it.live.each([
  ["end", 2],
  ["write", 1]
] as const)("a POST after a response that was read late, and that the server's %s sent, succeeds", ([how, opened]) =>
  Effect.gen(function* () {
    const { sockets, url } = yield* rawServer((socket, head) =>
      socket[how](OK + sized(head.startsWith("GET") ? "x".repeat(300_000) : "done"))
    )
    const response = yield* HttpClient.get(url)
    yield* Effect.andThen(
      eventually(() => sockets[0].writableLength === 0),
      Effect.sleep(50)
    )
    expect(yield* response.text).toHaveLength(300_000)
    expect([yield* (yield* HttpClient.post(url)).text, sockets.length]).toEqual(["done", opened])
  }).pipe(Effect.provide(NodeHttp1Client.layer))
)
