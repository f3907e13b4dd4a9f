// The requests that a proxy answers itself.
import * as Effect from "effect/Effect"
import type { HttpServerError } from "effect/http/HttpServerError"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import { InvalidMessage } from "../../Errors.ts"
import { readError } from "../httpServer/faults.ts"
import { checkHead } from "../write/headWriter.ts"
import type { Inbound } from "./inbound.ts"

const OK = /* @__PURE__ */ Effect.succeed(/* @__PURE__ */ HttpServerResponse.empty({ status: 200 }))
const NOT_IMPLEMENTED = /* @__PURE__ */ Effect.succeed(
  /* @__PURE__ */ HttpServerResponse.text("Not Implemented\n", { status: 501 })
)

/** How many more hops an OPTIONS or a TRACE may take (RFC 9110 section 7.6.2). */
export const hopsLeft = ({ headers, method }: HttpServerRequest): number | undefined => {
  const value = method === "OPTIONS" || method === "TRACE" ? headers["max-forwards"] : undefined
  return value !== undefined && /^\d{1,9}$/.test(value) ? Number(value) : undefined
}

export const ownAnswer = (
  inbound: Inbound
): Effect.Effect<HttpServerResponse.HttpServerResponse, HttpServerError> | undefined => {
  const { call, request } = inbound
  const { method, url } = request
  // CONNECT names its own upstream.
  if (method === "CONNECT") return NOT_IMPLEMENTED
  if (hopsLeft(request) === 0) return method === "OPTIONS" ? OK : NOT_IMPLEMENTED
  if (!url.startsWith("/") && !(url === "*" && method === "OPTIONS")) {
    return readError(request, new InvalidMessage({ reason: "a proxy needs a path or an http: URL", text: url }))
  }
  if (call === undefined) {
    const needed =
      inbound.offer?.toLowerCase() === "websocket" ? "a WebSocket" : inbound.codings[0] && "a transfer coding"
    if (!needed) return undefined
    return Effect.andThen(Effect.logError(`Http1Proxy passes ${needed} only under NodeHttp1Server`), NOT_IMPLEMENTED)
  }
  const { contested } = inbound
  if (contested !== undefined) {
    return readError(
      request,
      new InvalidMessage({ reason: "Connection names a header that the app may have set", text: contested })
    )
  }
  // A tolerant policy reads some heads that have no strict spelling.
  const { head, repairs } = call.exchange.message
  const invalid = repairs.length > 0 ? checkHead(head) : undefined
  return invalid && readError(request, invalid)
}
