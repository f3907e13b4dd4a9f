// From Effect's response to our reply.
import * as Effect from "effect/Effect"
import * as Cookies from "effect/http/Cookies"
import { type HttpServerResponse, omitsBody } from "effect/http/HttpServerResponse"
import type { Reply } from "../../Connection.ts"
import { InvalidMessage } from "../../Errors.ts"
import type { Field, Fields } from "../../Fields.ts"
import { type Content, contentOf, NO_CONTENT } from "../outgoing/bodyContent.ts"
import { type SetCookies, setCookiesBehind, withoutStandIn } from "../outgoing/setCookies.ts"
import { addLines, respell } from "../outgoing/spelling.ts"
import { isNamed } from "../scan/ascii.ts"
import { CONTENT_LENGTH } from "../scan/fields.ts"
import type { Passing } from "../write/encode.ts"

/** The reason phrase of each status. */
export type Reasons = Readonly<Record<number, string | undefined>>

/** What the server must know of an upstream's response, even after middleware has replaced its body. */
export interface RelayedHead {
  readonly status: number
  readonly setCookies: SetCookies | undefined
}

/** Puts an upstream's Set-Cookie lines back into a response whose body no longer carries them. */
const withCookieLines = (response: HttpServerResponse, relayed: ReadonlyArray<RelayedHead>): HttpServerResponse => {
  const hasNone = response.headers["set-cookie"] === undefined && response.cookies === Cookies.empty
  if (relayed.length === 0 && hasNone) return response
  const all = [...relayed.map(({ setCookies }) => setCookies), setCookiesBehind(response)]
  return all.reduce((now, setCookies) => setCookies?.restore(now, false, false) ?? now, response)
}

/** A body that is left out, as for HEAD, need not be one that could be read. */
export const contentFor = (response: HttpServerResponse, requestMethod: string): Content | InvalidMessage => {
  const content = contentOf(response.body)
  return content instanceof InvalidMessage && omitsBody(response, requestMethod === "HEAD") ? NO_CONTENT : content
}

/** A proxied response's fields, less the Set-Cookie lines whose cookies middleware has removed or replaced. */
const spelledFields = (response: HttpServerResponse, { setCookies, spelling }: Content): Array<Field> => {
  if (spelling === undefined) return []
  const fields = respell(spelling, response.headers)
  if (setCookies === undefined || response.headers["set-cookie"] !== setCookies.header) return [...fields]
  const kept = setCookies.kept(response)
  if (kept === setCookies.lines) return [...fields]
  return fields.filter(([name, value]) => !isNamed(name, "set-cookie") || kept.includes(value))
}

const fieldsOf = (response: HttpServerResponse, content: Content): Fields => {
  const { headers, status } = response
  const fields = spelledFields(response, content)
  const cookies = content.setCookies?.added(response) ?? response.cookies
  if (cookies !== Cookies.empty) {
    for (const line of Cookies.toSetCookieHeaders(cookies)) fields.push(["set-cookie", line])
  }
  if (content.spelling !== undefined) return fields
  const setsType = content.type !== undefined && (content.needsType || headers["content-type"] === undefined)
  const hasNoLength = status === 204 || status === 205
  for (const name in headers) {
    if ((hasNoLength && name === CONTENT_LENGTH) || (setsType && name === "content-type")) continue
    addLines(fields, name, headers[name])
  }
  if (setsType) fields.push(["content-type", content.type])
  if (content.length !== undefined && !hasNoLength && headers[CONTENT_LENGTH] === undefined) {
    fields.push([CONTENT_LENGTH, String(content.length)])
  }
  return fields
}

/** The encoder keeps to chunks while trailers may yet come, so these stand in where the app has asked for chunks. */
const NO_TRAILERS: Effect.Effect<Fields> = /* @__PURE__ */ Effect.succeed([])

export const toReply = (
  response: HttpServerResponse,
  content: Content,
  requestMethod: string,
  reasons: Reasons,
  relayed: ReadonlyArray<RelayedHead>
): (Reply<unknown> & Passing) | InvalidMessage => {
  const { status } = response
  // A proxy passes on any status that its upstream has sent.
  const isRelayed = status > 599 && (content.spelling !== undefined || relayed.some((head) => head.status === status))
  if (!(status >= 200 && status <= (isRelayed ? 999 : 599))) {
    return new InvalidMessage({ reason: "a response needs a status from 200 to 599", text: String(status) })
  }
  const reason = withoutStandIn(response).statusText ?? reasons[status] ?? "unknown"
  const isBare = omitsBody(response, requestMethod === "HEAD")
  const coding = response.headers["transfer-encoding"]
  const asksForChunks = coding !== undefined && /chunked/i.test(coding)
  const fields = fieldsOf(content.setCookies ? response : withCookieLines(response, relayed), content)
  return {
    head: { _tag: "Response", status, reason, version: "1.1", fields },
    body: isBare ? undefined : content.body,
    trailers: isBare ? undefined : (content.trailers ?? (asksForChunks ? NO_TRAILERS : undefined)),
    passage: content.passage
  }
}
