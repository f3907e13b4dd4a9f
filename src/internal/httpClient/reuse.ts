// What a response's head says about the next use of its connection, beyond what the protocol decides.
import type { Response } from "../../Connection.ts"
import { combined, CONTENT_LENGTH, TRANSFER_ENCODING } from "../scan/fields.ts"

/** For the round trip, and for a server that counts in whole seconds. */
const KEEP_ALIVE_MARGIN_MILLIS = 1000

/** How long the connection may idle, by the server's `Keep-Alive: timeout=N` (RFC 2068 section 19.7.1.1). */
export const hintedIdleMillis = ({ head }: Response): number | undefined => {
  const hint = combined(head.fields, "keep-alive")
  if (hint === undefined) return undefined
  const seconds = /(?:^|[,;])\s*timeout\s*=\s*"?(\d+(?:\.\d+)?)/i.exec(hint)?.[1]
  if (seconds === undefined) return Infinity
  const millis = Number(seconds) * 1000
  return Math.max(millis - KEEP_ALIVE_MARGIN_MILLIS, millis / 2)
}

/**
 * A reply to HEAD, a 204 or a 304 that describes a body. Some servers then send it, at any later time, and it would be
 * read as the response to the next request.
 */
export const mayGetLateBody = ({ framing, head }: Response): boolean =>
  framing._tag === "Empty" &&
  (combined(head.fields, TRANSFER_ENCODING) !== undefined ||
    /[^0\s,]/.test(combined(head.fields, CONTENT_LENGTH) ?? ""))
