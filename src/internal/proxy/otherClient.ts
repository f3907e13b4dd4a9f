// The adapter for a response from another client, which has only Effect's interface.
import * as Cookies from "effect/http/Cookies"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import * as Option from "effect/Option"
import { InvalidMessage } from "../../Errors.ts"
import type { Field } from "../../Fields.ts"
import { rawCookieLines } from "../outgoing/effectPrivate.ts"
import { CONTENT_LENGTH } from "../scan/fields.ts"
import { bytesOf, describedLength, type Received } from "./received.ts"

/** What fetch undoes, unless one of the codings is unknown to it. */
const FETCH_DECODES = /^(?:\s*(?:x-gzip|gzip|deflate|br|zstd)\s*(?:,|$))+$/i

export const fromAnother = (
  response: HttpClientResponse.HttpClientResponse,
  isDecompressed: boolean
): Received | Error => {
  const { headers, request, status } = response
  const web = Option.getOrUndefined(HttpClientResponse.toWeb(response))
  if (web?.redirected === true) {
    const reason = 'fetch has followed a redirect; give FetchHttpClient.RequestInit { redirect: "manual" }'
    return new InvalidMessage({ reason, text: String(status) })
  }
  const isDecoded = isDecompressed || (web !== undefined && FETCH_DECODES.test(headers["content-encoding"] ?? ""))
  const fields: Array<Field> = Object.entries(headers).filter(
    ([name]) => name !== "set-cookie" && !(isDecoded && (name === "content-encoding" || name === CONTENT_LENGTH))
  )
  // Effect's cookies come last, as they lack the attributes and the lines that Effect cannot read.
  const lines = web?.headers.getSetCookie() ?? rawCookieLines(response) ?? Cookies.toSetCookieHeaders(response.cookies)
  for (const line of lines) fields.push(["set-cookie", line])
  const isWhole = request.method === "HEAD" || status === 204 || status === 304
  return {
    reason: undefined,
    fields,
    length: describedLength(fields),
    whole: isWhole ? bytesOf(response) : undefined,
    trailers: undefined,
    stream: () => response.stream
  }
}
