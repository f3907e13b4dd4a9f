import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { rawServer, run } from "./support/peers.ts"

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
