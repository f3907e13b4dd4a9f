// The replies that a server gives without asking its handler.
import type { Outgoing } from "../../Encoder.ts"
import { MalformedHead } from "../../Errors.ts"
import * as Head from "../../Head.ts"
import { isNamed } from "../scan/ascii.ts"
import { valuesOf } from "../scan/fields.ts"

const REASONS = {
  400: "Bad Request",
  408: "Request Timeout",
  413: "Content Too Large",
  414: "URI Too Long",
  415: "Unsupported Media Type",
  417: "Expectation Failed",
  431: "Request Header Fields Too Large",
  500: "Internal Server Error",
  501: "Not Implemented"
}

export type Refusal = keyof typeof REASONS

/** It says no more than its status, so nothing of the input or of an error is reflected. */
export const refusal = (status: Refusal): Outgoing<Head.Response> => ({
  head: Head.response({ status, reason: REASONS[status], fields: [["Content-Type", "text/plain"]] }),
  body: `${REASONS[status]}\n`
})

/** The answer to a failure in reading a request, or `undefined` if nobody is left to read one. */
export const statusFor = (error: unknown, part: "startLine" | "fields" | "body"): Refusal | undefined => {
  switch ((error as { _tag?: unknown } | undefined)?._tag) {
    case "SocketError":
    case "SourceAborted":
      return undefined
    case "ConnectionTimeout":
      return 408
    case "UnsupportedTransferEncoding":
      return 501
    case "UnsupportedContentEncoding":
      return 415
    case "BodyClosed":
      return 500
    case "LimitExceeded":
      return part === "body" ? 413 : part === "fields" ? 431 : 414
    default:
      return 400
  }
}

/** RFC 9110 section 7.2: a name or an IP literal, and a port. */
const HOST = /^(?:\[[\w.:%~-]+\]|[\w.~!$&'()*+,;=%-]*)(?::\d*)?$/

/** RFC 9112 section 3.2. */
export const checkHost = (head: Head.Request, offsetOf: (fieldIndex: number) => number): MalformedHead | undefined => {
  const hosts = valuesOf(head.fields, "host")
  if (hosts.length === 1 ? HOST.test(hosts[0]) : hosts.length === 0 && head.version === "1.0") return undefined
  const index = head.fields.findLastIndex(([name]) => isNamed(name, "host"))
  const reason = ["no Host field", "an invalid Host field"][hosts.length] ?? "more than one Host field"
  const text = index === -1 ? `${head.method} ${head.target}` : head.fields[index].join(": ")
  return new MalformedHead({ reason, text: text.slice(0, 256), offset: offsetOf(index) })
}
