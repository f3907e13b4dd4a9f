// A client for a sloppy device, which says what it had to repair: node examples/device.ts URL
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Option } from "effect"
import { Http1Client, Policy } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpClient } from "effect/http"

// Small devices often serve one connection at a time, and stall instead of closing.
const DeviceClient = NodeHttp1Client.layerWith({
  policy: Policy.tolerant,
  maxConnections: 1,
  headTimeout: "5 seconds",
  idleTimeout: "5 seconds"
})

Effect.gen(function* () {
  const response = yield* HttpClient.get(process.argv[2])
  yield* Console.log(response.status, yield* response.text)
  const { repairs } = Option.getOrThrow(Http1Client.details(response))
  yield* Console.log(`repairs: ${repairs.join(", ") || "none"}`)
}).pipe(Effect.provide(DeviceClient), NodeRuntime.runMain)
