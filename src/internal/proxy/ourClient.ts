// A response from our own client, which the proxy reads from its message, past Effect's accessors.
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import * as Stream from "effect/Stream"
import { UnsupportedTransferEncoding } from "../../Errors.ts"
import type { Fields } from "../../Fields.ts"
import { canDecode } from "../content/content.ts"
import { owned } from "../content/owned.ts"
import type { Http1Response } from "../httpClient/httpResponse.ts"
import { lendingStream } from "../link/lending.ts"
import { respell } from "../outgoing/spelling.ts"
import { combined } from "../scan/fields.ts"
import { toState } from "../streams/body.ts"
import { collect } from "../streams/bodyReads.ts"
import { type Leave, streamOf } from "../streams/bodyStream.ts"
import { checkHead } from "../write/headWriter.ts"
import { fromAnother } from "./otherClient.ts"
import { isAtHand, trailersToPass } from "./passing.ts"
import { bytesOf, describedLength, type Received } from "./received.ts"

/** `response` is `ours`, or a wrapper of it. An error says why it cannot be passed on. */
export const fromOurs = (
  ours: Http1Response,
  response: HttpClientResponse,
  fiber: Fiber<unknown, unknown>
): Received | Error => {
  const { given, lease, message } = ours.parts()
  const { link } = lease.exchange.connection
  const { framing, head, repairs } = message
  const body = toState(message.body)
  // Transfer codings belong to one hop, so they are undone. A tolerant policy reads heads that have no strict spelling.
  const refusal =
    "codings" in framing && !framing.codings.every(canDecode)
      ? new UnsupportedTransferEncoding({ value: framing.codings.join(", ") })
      : repairs.length > 0
        ? checkHead(head)
        : undefined
  if (refusal !== undefined) return refusal
  // Middleware has answered with the response to a request of its own.
  if (ours.isDecompressed) return fromAnother(response, true)
  // Nothing can tell whether a wrapper of the app's changes the body.
  const mayBeChanged = response !== given
  if (mayBeChanged && (response.status !== given.status || response.cookies !== given.cookies)) {
    return fromAnother(response, false)
  }
  const fields = mayBeChanged ? respell({ fields: head.fields, shown: given.headers }, response.headers) : head.fields
  const isPlain = !mayBeChanged && (!("codings" in framing) || framing.codings.length === 0)
  // Chunks that have all arrived, and have no trailers to follow, go on as one piece with a length.
  const isOnePiece =
    framing._tag === "Chunked" &&
    isPlain &&
    body.isDecoded &&
    !body.isTouched &&
    body.trailers.length === 0 &&
    combined(head.fields, "trailer") === undefined
  const size = framing._tag === "Length" ? framing.length : isOnePiece ? body.intake.held : undefined
  const isWhole = framing._tag === "Empty" || (!mayBeChanged && size !== undefined && isAtHand(body, size, fiber))
  const trailers = (): Fields => trailersToPass(body.trailers, head.fields)
  // Each layer of Stream between the body and the reply costs more than parsing the response, so Effect's are left out.
  const leave: Leave = (exit) => Effect.sync(() => lease.drop(exit))
  const direct = (): Stream.Stream<Uint8Array, Error> =>
    Stream.map(streamOf(body, false, leave), (part) => owned(part as Uint8Array))
  return {
    reason: head.reason,
    fields,
    length: framing._tag === "Empty" || mayBeChanged ? describedLength(fields) : size,
    // Middleware may keep a wrapped response, and only the wrapper's accessors remember what they have read.
    whole: !isWhole ? undefined : response === ours && !body.isTouched ? collect(body, Infinity) : bytesOf(response),
    trailers: framing._tag === "Chunked" && !isOnePiece ? Effect.sync(trailers) : undefined,
    stream: isPlain && !body.isTouched ? direct : () => response.stream,
    passage: isPlain && !body.isTouched ? (borrower) => lendingStream(body, link, leave, borrower) : undefined,
    link
  }
}
