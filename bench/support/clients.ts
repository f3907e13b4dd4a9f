import { NodeHttpClient } from "@effect/platform-node"
import { NodeHttp1Client } from "effect-http1/node"

export const clients = {
  ours: NodeHttp1Client.layer,
  undici: NodeHttpClient.layerUndici,
  fetch: NodeHttpClient.layerFetch
}
