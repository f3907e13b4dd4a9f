// What a request's head means for its connection, in either role.
import type * as Head from "../../Head.ts"
import { listOf } from "../scan/fields.ts"

export interface Asked {
  readonly method: string
  readonly version: Head.Version
  readonly expectation: "none" | "continue" | "unknown"
  /** The protocols that it offers to switch to, in lower case. */
  readonly upgrades: ReadonlyArray<string>
}

const NONE: ReadonlyArray<string> = []

/** RFC 9110 section 9.2.2, and QUERY, whose own specification makes it safe. */
const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY"]

export const isIdempotent = (method: string): boolean => IDEMPOTENT.includes(method)

export const askedBy = ({ fields, method, version }: Head.Request): Asked => {
  // RFC 9110 sections 7.8 and 10.1.1: HTTP/1.0 knows neither field, so an old proxy may have passed them on unread.
  if (version === "1.0") return { method, version, expectation: "none", upgrades: NONE }
  const expected = listOf(fields, "expect")
  const expectation = expected.length === 0 ? "none" : expected.every(isContinue) ? "continue" : "unknown"
  return { method, version, expectation, upgrades: listOf(fields, "upgrade") }
}

const isContinue = (expectation: string): boolean => expectation === "100-continue"

/** Why a 101 cannot answer this request (RFC 9110 section 7.8). */
export const whyNotSwitch = ({ upgrades, version }: Asked, reply: Head.Response): string | undefined => {
  if (version === "1.0") return "an HTTP/1.0 client cannot switch protocols"
  if (upgrades.length === 0) return "no upgrade was asked for"
  const chosen = listOf(reply.fields, "upgrade")
  if (chosen.length === 0) return "a 101 needs an Upgrade field that names the new protocol"
  const isOffered = chosen.every((protocol) => upgrades.some((offer) => isSameProtocol(offer, protocol)))
  return isOffered ? undefined : "the Upgrade field names a protocol that was not offered"
}

/** Either side may leave out the version, as in `TLS` for `TLS/1.2`. */
const isSameProtocol = (a: string, b: string): boolean => a === b || a.startsWith(`${b}/`) || b.startsWith(`${a}/`)
