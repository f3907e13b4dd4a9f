// Chooses the framing of an outgoing message and writes its head (RFC 9112 section 6, from the sender's side).
import { BodyLengthMismatch, InvalidMessage } from "../../Errors.ts"
import type { Framing } from "../../Framing.ts"
import type { Head, Version } from "../../Head.ts"
import { isToken, parseDecimal } from "../scan/ascii.ts"
import { keepsAlive, listOf, members } from "../scan/fields.ts"
import { impliedByStatus } from "../scan/framing.ts"
import { HeadWriter } from "./headWriter.ts"
import type { Piece } from "./pieces.ts"

/** What the connection adds to a message. */
export interface Occasion {
  readonly requestMethod?: string | undefined
  readonly peerVersion?: Version | undefined
  /** The connection closes after this message, whatever its fields say. */
  readonly isLast?: boolean | undefined
  /** For a final response that has no Date of its own. */
  readonly date?: string | undefined
  /** A field, in lower case, whose value may hold control bytes other than CR, LF and NUL. */
  readonly lenientField?: string | undefined
  /** The body must not go out with the head, because it waits for a 100. */
  readonly holdsBody?: boolean | undefined
}

export interface Content {
  readonly hasBody: boolean
  /** The size of a body that is in memory; 0 if there is no body, `undefined` for a Stream. */
  readonly size: number | undefined
  readonly hasTrailers: boolean
}

export interface Plan {
  readonly head: Piece
  readonly framing: Framing["_tag"]
  /** The size that the body must have, if one is known. */
  readonly length: number | undefined
  readonly keepsAlive: boolean
}

/** The framing, and the value of the Content-Length or Transfer-Encoding field that announces it. */
interface Choice {
  readonly framing: Plan["framing"]
  readonly length: number | undefined
  readonly announced: number | string | undefined
}

type Refused = InvalidMessage | BodyLengthMismatch

/** RFC 9110 section 8.6: these announce even an empty body. */
const METHODS_WITH_CONTENT = ["POST", "PUT", "PATCH", "QUERY"]

const NO_CODINGS: ReadonlyArray<string> = []

export const plan = (head: Head, content: Content, occasion: Occasion): Plan | Refused => {
  const writer = new HeadWriter()
  const isLast = occasion.isLast === true
  const isInformational = head._tag === "Response" && head.status < 200
  const isTunnel = head._tag === "Response" && impliedByStatus(head.status, occasion.requestMethod)?._tag === "Tunnel"
  const isFinal = !isInformational && !isTunnel
  const closes = isLast && isFinal
  const invalid = writer.startLine(head) ?? writer.fields(head.fields, closes, occasion.lenientField)
  if (invalid !== undefined) return invalid
  const choice = choose(head, content, occasion, writer)
  if (choice instanceof Error) return choice
  const { announced, framing, length } = choice
  if (framing === "UntilClose" && !isLast) return plan(head, content, { ...occasion, isLast: true })

  if (occasion.date !== undefined && !writer.hasDate && !isInformational) writer.add("Date", occasion.date)
  if (announced !== undefined) writer.add(framing === "Chunked" ? "Transfer-Encoding" : "Content-Length", announced)
  const stays = !isLast && (writer.hasConnection ? keepsAlive(head) : head.version === "1.1")
  if (closes) {
    const others = listOf(head.fields, "connection").filter((option) => option !== "keep-alive" && option !== "close")
    writer.add("Connection", [...others, "close"].join(", "))
  } else if (stays && occasion.peerVersion === "1.0" && isFinal) {
    // An HTTP/1.0 peer waits for the close unless it is told otherwise.
    if (!listOf(head.fields, "connection").includes("keep-alive")) writer.add("Connection", "keep-alive")
  }
  return { head: writer.finish(), framing, length, keepsAlive: stays }
}

const choose = (head: Head, content: Content, occasion: Occasion, writer: HeadWriter): Choice | Refused => {
  const { size } = content
  const named = writer.transferEncoding === undefined ? NO_CODINGS : members(writer.transferEncoding)
  // RFC 9112 section 6.3: beside chunked the length is void, and a proxy must drop it.
  const declared = named.includes("chunked") ? undefined : declaredLength(writer.contentLength)
  if (typeof declared === "object") return declared

  if (head._tag === "Response") {
    const implied = impliedByStatus(head.status, occasion.requestMethod)?._tag
    // RFC 9110 section 15.3.6: a 205 has no content, and unlike a 204 it has to say so.
    if (head.status === 205 && implied !== "Tunnel") return { framing: "Empty", length: undefined, announced: 0 }
    if (implied !== undefined) {
      // A reply to HEAD and a 304 may tell the length of the body that they leave out.
      const mayTell = implied === "Empty" && head.status >= 200 && head.status !== 204
      const length = declared ?? (content.hasBody && head.status !== 304 ? size : undefined)
      return { framing: implied, length: undefined, announced: mayTell ? length : undefined }
    }
  }
  if (declared !== undefined && size !== undefined && declared !== size) {
    return new BodyLengthMismatch({ declared, actual: size })
  }

  const length = size ?? declared
  // Codings that are still on the bytes must stay announced, or a proxy would pass gzip off as plain data.
  const codings = named.length === 0 ? named : named.filter(staysOnBytes)
  if (!codings.every(isToken)) return refuse("Transfer-Encoding is not a list of coding names", codings.join(", "))
  if (head.version === "1.1" && occasion.peerVersion !== "1.0") {
    if (length === undefined || content.hasTrailers || codings.length > 0) {
      return { framing: "Chunked", length, announced: [...codings, "chunked"].join(", ") }
    }
  } else if (codings.length > 0) {
    return refuse("HTTP/1.0 has no transfer codings", codings.join(", "))
  } else if (length === undefined) {
    if (head._tag === "Request") return refuse("an HTTP/1.0 request with a Stream needs a Content-Length", head.target)
    return { framing: "UntilClose", length, announced: undefined }
  }
  const isBare = head._tag === "Request" && !content.hasBody && declared === undefined
  return isBare && !METHODS_WITH_CONTENT.includes(head.method)
    ? { framing: "Empty", length: undefined, announced: undefined }
    : { framing: "Length", length, announced: length }
}

/** A tolerant reader takes "none" for identity, and a proxy must not pass it on as a coding. */
const staysOnBytes = (name: string): boolean =>
  name !== "" && name !== "chunked" && name !== "identity" && name !== "none"

const refuse = (reason: string, text: string): InvalidMessage => new InvalidMessage({ reason, text })

const declaredLength = (value: string | undefined): number | undefined | InvalidMessage => {
  if (value === undefined) return undefined
  const single = parseDecimal(value)
  if (single !== undefined) return single
  const [length, ...others] = members(value).map(parseDecimal)
  if (length !== undefined && others.every((other) => other === length)) return length
  return refuse("Content-Length is not one decimal number", value)
}
