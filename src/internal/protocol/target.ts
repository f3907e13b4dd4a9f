// Whether a request says where it is going (RFC 9112 section 3.2).
import { MalformedHead } from "../../Errors.ts"
import type * as Head from "../../Head.ts"
import { isNamed } from "../scan/ascii.ts"

/** RFC 3986 section 3.2.2: a name or an IPv4 address, and a port. */
const NAMED = /^[\w.~!$&'()*+,;=%-]*(?::\d*)?$/
const BAD_ESCAPE = /%(?![0-9A-Fa-f]{2})/
const LITERAL = /^\[(?:([0-9A-Fa-f:.]+)(?:%[\w.~%-]+)?|[vV][0-9A-Fa-f]+\.[\w.~!$&'()*+,;=:-]+)\](?::\d*)?$/
const SCHEME = /^[A-Za-z][A-Za-z0-9+.-]*:/

const isHost = (text: string): boolean => {
  if (NAMED.test(text)) return !text.includes("%") || !BAD_ESCAPE.test(text)
  const match = LITERAL.exec(text)
  return match !== null && (match[1] === undefined || URL.canParse(`http://[${match[1]}]`))
}

/** RFC 9110 section 9.3.6: CONNECT has no default port. */
const isAuthority = (target: string): boolean => {
  const colon = target.lastIndexOf(":")
  const port = Number(target.slice(colon + 1))
  return colon > 0 && isHost(target) && port >= 1 && port <= 65_535
}

const targetFault = ({ method, target }: Head.Request): string | undefined => {
  if (method === "CONNECT") return isAuthority(target) ? undefined : "a CONNECT target that is not a host and a port"
  const isKnown = target.charCodeAt(0) === 0x2f || target === "*" || SCHEME.test(target)
  return isKnown ? undefined : "a target that is neither a path nor a URL"
}

/** `locator.offsetOf` gives the place of a field line, or of the head for -1. */
export const checkTarget = (
  head: Head.Request,
  locator: { offsetOf(fieldIndex: number): number }
): MalformedHead | undefined => {
  const { fields } = head
  let index = -1
  let reason = targetFault(head)
  for (let i = 0; reason === undefined && i < fields.length; i++) {
    if (!isNamed(fields[i][0], "host")) continue
    if (index !== -1) reason = "more than one Host field"
    else if (!isHost(fields[i][1])) reason = "an invalid Host field"
    index = i
  }
  if (index === -1 && head.version === "1.1") reason ??= "no Host field"
  if (reason === undefined) return undefined
  const text = index === -1 ? `${head.method} ${head.target}` : fields[index].join(": ")
  return new MalformedHead({ reason, text: text.slice(0, 256), offset: locator.offsetOf(index) })
}
