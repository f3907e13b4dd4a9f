// Whatever passes these checks reads back, under the standard policy, as the same head. A code point above 0xFF is
// refused because cutting it to a byte could make a CR or an LF.
import { InvalidMessage } from "../../Errors.ts"
import type { Fields } from "../../Fields.ts"
import type { Head } from "../../Head.ts"
import { isToken, trimBlanks } from "../scan/ascii.ts"

const TEXT = /^[\t -~\x80-\xff]*$/
const TARGET = /^[!-~\x80-\xff]+$/

const FORBIDDEN = "has a line break, another control character or a code point above 0xFF"

export const checkFields = (fields: Fields): InvalidMessage | undefined => {
  for (const [name, value] of fields) {
    if (!isToken(name)) return new InvalidMessage({ reason: "a field name is not a token", text: name })
    // The value may be a secret, so the error names only the field.
    if (!TEXT.test(value)) return new InvalidMessage({ reason: `the value of a field ${FORBIDDEN}`, text: name })
  }
  return undefined
}

export const checkHead = (head: Head): InvalidMessage | undefined => {
  if (head.version !== "1.1" && head.version !== "1.0") {
    return new InvalidMessage({ reason: "the version is not 1.0 or 1.1", text: String(head.version) })
  }
  if (head._tag === "Request") {
    if (!isToken(head.method)) return new InvalidMessage({ reason: "the method is not a token", text: head.method })
    if (!TARGET.test(head.target)) {
      return new InvalidMessage({ reason: `the target is empty, has a blank, or ${FORBIDDEN}`, text: head.target })
    }
  } else {
    if (!Number.isInteger(head.status) || head.status < 100 || head.status > 999) {
      return new InvalidMessage({ reason: "the status is not from 100 to 999", text: String(head.status) })
    }
    if (!TEXT.test(head.reason)) return new InvalidMessage({ reason: `the reason ${FORBIDDEN}`, text: head.reason })
  }
  return checkFields(head.fields)
}

/** Field lines and the blank line that closes them. */
export const writeFields = (fields: Fields): string => {
  let text = ""
  for (const [name, value] of fields) text += `${name}: ${trimBlanks(value)}\r\n`
  return `${text}\r\n`
}

export const writeStartLine = (head: Head): string =>
  head._tag === "Request"
    ? `${head.method} ${head.target} HTTP/${head.version}\r\n`
    : `HTTP/${head.version} ${head.status} ${head.reason}\r\n`
