// What a response's head says about the next use of its connection, beyond what the protocol decides.
import type { Response } from "../../Connection.ts"
import { combined, CONTENT_LENGTH, TRANSFER_ENCODING } from "../scan/fields.ts"

/** For the round trip, and for a server that counts in whole seconds. */
const KEEP_ALIVE_MARGIN_MILLIS = 1000

/** How long the connection may idle, by the server's `Keep-Alive: timeout=N` (RFC 2068 section 19.7.1.1). */
export const hintedIdleMillis = (hint: string): number => {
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

/** A body whose length is known, and fits the drain budget, will end. */
const SIZED_MILLIS = 250

/** Chunks may go on for ever, so they are given only the time that a reply already on its way would need. */
const UNSIZED_MILLIS = 40

/** For how long another request should count on this unfinished body to end. */
export const expectedEndMillis = ({ framing, head }: Response): number => {
  if (framing._tag === "Length") return SIZED_MILLIS
  if (framing._tag !== "Chunked") return 0
  return /^text\/event-stream/i.test(combined(head.fields, "content-type") ?? "") ? 0 : UNSIZED_MILLIS
}
