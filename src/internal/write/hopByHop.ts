// The fields that describe one connection, which a proxy does not pass on (RFC 9110 sections 7.6.1 and 11.7).
import type { Fields } from "../../Fields.ts"
import { lowerCase } from "../scan/ascii.ts"
import { combined, members } from "../scan/fields.ts"

const HOP_BY_HOP: ReadonlySet<string> = /* @__PURE__ */ new Set([
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authentication-info",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade"
])

export const isHopByHop = (lowerName: string): boolean => HOP_BY_HOP.has(lowerName)

const NAMES_NO_FIELD = /^(?:keep-alive|close)$/i

/** `head` holds the Connection field, which also names trailers. `isUnwanted` drops more, by the name in lower case. */
export const endToEnd = (fields: Fields, head: Fields, isUnwanted?: (lowerName: string) => boolean): Fields => {
  const connection = combined(head, "connection")
  const named = connection === undefined || NAMES_NO_FIELD.test(connection) ? undefined : new Set(members(connection))
  return fields.filter((field) => {
    const name = lowerCase(field[0])
    return !HOP_BY_HOP.has(name) && named?.has(name) !== true && isUnwanted?.(name) !== true
  })
}
