// A request's trailers ride on its body, and `HttpClientRequest.compressBody` makes a new body.
import type * as Effect from "effect/Effect"
import * as HttpClientRequest from "effect/http/HttpClientRequest"
import type { Fields } from "../../Fields.ts"
import { attach, type Attachments, attachmentsOf, copyOf } from "../outgoing/attachments.ts"
import { addTrailers } from "../outgoing/trailers.ts"

type Request = HttpClientRequest.HttpClientRequest

/** Compression keeps the request's `hash` object, so that is the key to the trailers of the body before. */
const byHash = /* @__PURE__ */ new WeakMap<Request["hash"], Attachments["trailers"]>()

export const withTrailers = (self: Request, trailers: Effect.Effect<Fields, unknown>): Request => {
  recoverTrailers(self)
  const body = addTrailers(self.body, trailers)
  const hash = copyOf(self.hash)
  // A body that is coded already is never compressed again.
  if (self.headers["content-encoding"] === undefined) byHash.set(hash, attachmentsOf(body)!.trailers)
  return HttpClientRequest.makeWith(self.method, self.url, self.urlParams, hash, self.headers, body)
}

/** Gives a compressed body the trailers of the body that it was made from. */
export const recoverTrailers = ({ body, hash, headers }: Request): void => {
  const trailers = headers["content-encoding"] === undefined ? undefined : byHash.get(hash)
  if (trailers !== undefined && body._tag !== "Empty" && attachmentsOf(body) === undefined) attach(body, { trailers })
}
