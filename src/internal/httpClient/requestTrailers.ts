// A request's trailers ride on its body. `HttpClientRequest.compressBody` would lose them with the body that it replaces,
// so bytes and Streams become a raw body, which it leaves alone.
import type * as Effect from "effect/Effect"
import * as HttpBody from "effect/http/HttpBody"
import * as HttpClientRequest from "effect/http/HttpClientRequest"
import * as Stream from "effect/Stream"
import type { Fields } from "../../Fields.ts"
import { attach } from "../outgoing/attachments.ts"
import { addTrailers } from "../outgoing/trailers.ts"

type Request = HttpClientRequest.HttpClientRequest

/** The raw value is only for other clients. Ours sends the original. */
const asRaw = (original: HttpBody.HttpBody): HttpBody.HttpBody => {
  if (original._tag !== "Uint8Array" && original._tag !== "Stream") return original
  const value = original._tag === "Stream" ? Stream.toAsyncIterable(original.stream) : original.body
  return attach(HttpBody.raw(value, original), { original })
}

export const withTrailers = (self: Request, trailers: Effect.Effect<Fields, unknown>): Request =>
  HttpClientRequest.makeWith(
    self.method,
    self.url,
    self.urlParams,
    self.hash,
    self.headers,
    addTrailers(asRaw(self.body), trailers)
  )
