// Chooses the framing of an outgoing message and writes its head (RFC 9112 section 6, from the sender's side).
import * as Result from "effect/Result"
import { BodyLengthMismatch, InvalidMessage } from "../../Errors.ts"
import type { Field, Fields } from "../../Fields.ts"
import type { Framing } from "../../Framing.ts"
import type { Head, Version } from "../../Head.ts"
import { isNamed, isToken, parseDecimal } from "../scan/ascii.ts"
import {
  combined,
  CONTENT_LENGTH,
  isFramingField,
  keepsAlive,
  listOf,
  members,
  TRANSFER_ENCODING
} from "../scan/fields.ts"
import { impliedByStatus } from "../scan/framing.ts"
import { checkHead, writeFields, writeStartLine } from "./headWriter.ts"

export interface Intent {
  readonly head: Head
  readonly hasBody: boolean
  /** The size of a body that is in memory; 0 if there is no body, `undefined` for a Stream. */
  readonly size: number | undefined
  readonly hasTrailers: boolean
  readonly requestMethod: string | undefined
  readonly peerVersion: Version | undefined
  /** The connection closes after this message, whatever its fields say. */
  readonly isLast: boolean
}

export interface Plan {
  /** One code point per byte. */
  readonly head: string
  readonly framing: Framing["_tag"]
  /** The size that the body must have, if one is known. */
  readonly length: number | undefined
  readonly keepsAlive: boolean
}

/** RFC 9110 section 8.6: these announce even an empty body. */
const METHODS_WITH_CONTENT = ["POST", "PUT", "PATCH", "QUERY"]

export const plan = (intent: Intent): Result.Result<Plan, InvalidMessage | BodyLengthMismatch> => {
  const { head, size } = intent
  const invalid = checkHead(head)
  if (invalid !== undefined) return Result.fail(invalid)
  const declared = declaredLength(head.fields)
  if (declared instanceof InvalidMessage) return Result.fail(declared)

  if (head._tag === "Response") {
    const implied = impliedByStatus(head.status, intent.requestMethod)?._tag
    if (implied !== undefined) {
      // A reply to HEAD and a 304 may tell the length of the body that they leave out.
      const mayTell = implied === "Empty" && head.status >= 200 && head.status !== 204
      const length = declared ?? (intent.hasBody && head.status !== 304 ? size : undefined)
      return finish(intent, implied, undefined, mayTell && length !== undefined ? lengthField(length) : undefined)
    }
  }
  if (declared !== undefined && size !== undefined && declared !== size) {
    return Result.fail(new BodyLengthMismatch({ declared, actual: size }))
  }

  const length = size ?? declared
  // Codings that are still on the bytes must stay announced, or a proxy would pass gzip off as plain data.
  const codings = listOf(head.fields, TRANSFER_ENCODING).filter((name) => name !== "chunked" && name !== "identity")
  if (!codings.every(isToken)) return refuse("Transfer-Encoding is not a list of coding names", codings.join(", "))
  if (head.version === "1.1" && intent.peerVersion !== "1.0") {
    if (length === undefined || intent.hasTrailers || codings.length > 0) {
      return finish(intent, "Chunked", length, ["Transfer-Encoding", [...codings, "chunked"].join(", ")])
    }
  } else if (codings.length > 0) {
    return refuse("HTTP/1.0 has no transfer codings", codings.join(", "))
  } else if (length === undefined) {
    if (head._tag === "Request") return refuse("an HTTP/1.0 request with a Stream needs a Content-Length", head.target)
    return finish(intent, "UntilClose", undefined, undefined)
  }
  const isBare = head._tag === "Request" && !intent.hasBody && declared === undefined
  if (isBare && !METHODS_WITH_CONTENT.includes(head.method)) return finish(intent, "Empty", undefined, undefined)
  return finish(intent, "Length", length, lengthField(length))
}

const refuse = (reason: string, text: string): Result.Result<never, InvalidMessage> =>
  Result.fail(new InvalidMessage({ reason, text }))

const lengthField = (length: number): Field => ["Content-Length", String(length)]

const declaredLength = (fields: Fields): number | undefined | InvalidMessage => {
  const value = combined(fields, CONTENT_LENGTH)
  // RFC 9112 section 6.3: beside chunked the length is void, and a proxy must drop it.
  if (value === undefined || listOf(fields, TRANSFER_ENCODING).includes("chunked")) return undefined
  const [length, ...others] = members(value).map(parseDecimal)
  if (length !== undefined && others.every((other) => other === length)) return length
  return new InvalidMessage({ reason: "Content-Length is not one decimal number", text: value })
}

const finish = (
  { head, isLast, peerVersion }: Intent,
  framing: Plan["framing"],
  length: number | undefined,
  framingField: Field | undefined
): Result.Result<Plan, never> => {
  const fields = head.fields.filter(([name]) => !isFramingField(name))
  if (framingField !== undefined) fields.push(framingField)
  const isFinal = framing !== "Tunnel" && (head._tag === "Request" || head.status >= 200)
  const stays = !isLast && framing !== "UntilClose" && keepsAlive(head)

  let lines = fields
  if (isFinal && (isLast || framing === "UntilClose")) {
    const others = listOf(fields, "connection").filter((option) => option !== "keep-alive" && option !== "close")
    lines = [
      ...fields.filter(([name]) => !isNamed(name, "connection")),
      ["Connection", [...others, "close"].join(", ")]
    ]
  } else if (isFinal && stays && peerVersion === "1.0" && !listOf(fields, "connection").includes("keep-alive")) {
    // An HTTP/1.0 peer waits for the close unless it is told otherwise.
    lines.push(["Connection", "keep-alive"])
  }
  return Result.succeed({ head: writeStartLine(head) + writeFields(lines), framing, length, keepsAlive: stays })
}
