// Names the cause and the cure of an error, for files as people save them.
import * as Fields from "../Fields.ts"
import { codingsOf } from "../internal/content/content.ts"
import { decodeLatin1 } from "../internal/scan/text.ts"
import { badInput, Failure } from "./failure.ts"
import { requestFile, withoutStartLine } from "./formats.ts"
import { isStartLine, SAMPLE } from "./lookahead.ts"
import { DECHUNKED, DECOMPRESSED, type Position, SPACES_IN_BLANK_LINE, spacesInBlankLine } from "./misfits.ts"
import type { Recent } from "./recent.ts"

export const emptyInput = (): Failure =>
  badInput(
    "UnexpectedEnd",
    "The input is empty: it holds no HTTP message. Check that the capture worked; `curl -sSi --raw URL` shows its errors",
    0
  )

interface Fault {
  readonly _tag: string
  readonly message: string
  readonly offset?: number | undefined
  readonly leniency?: string | undefined
  readonly part?: string
}

/** Where the reading stood. */
export interface Place {
  readonly last: Position | undefined
  /** Where the latest head, or what was taken for one, begins. */
  readonly headOffset: number
  readonly isTolerant: boolean
}

const ADD_EMPTY_LINE = "If nothing else is missing, add an empty line at the end"

const afterUpgrade = ({ message: { head } }: Position): string | undefined => {
  const protocols = head._tag === "Request" ? Fields.tokens(head.fields, "upgrade") : []
  if (protocols.length === 0) return undefined
  const what = protocols.includes("websocket") ? "WebSocket frames" : "the bytes of another protocol"
  return `The request before asks for an upgrade, so these are probably ${what}, not HTTP. Cut the capture after it`
}

const headAdvice = (fault: Fault, { headOffset, last }: Place, recent: Recent): string | undefined => {
  const text = recent.text(headOffset, headOffset + SAMPLE)
  const hasStartLine = isStartLine(text.trimStart().split("\n", 1)[0])
  const spaces = hasStartLine ? spacesInBlankLine(recent.text(headOffset, recent.end) + "\0") : undefined
  if (spaces !== undefined && headOffset + spaces <= (fault.offset ?? 0)) return SPACES_IN_BLANK_LINE
  const named =
    requestFile(last === undefined || hasStartLine ? text : recent.text(last.offset, last.bodyOffset) + text) ??
    (last === undefined ? withoutStartLine(text) : hasStartLine ? undefined : afterUpgrade(last))
  if (named !== undefined || !hasStartLine) return named
  return fault._tag === "UnexpectedEnd" ? ADD_EMPTY_LINE : undefined
}

const bodyAdvice = (fault: Fault, { message }: Position, recent: Recent): string | undefined => {
  const { framing, head, repairs } = message
  if (fault.part === "trailers") return ADD_EMPTY_LINE
  if (fault._tag === "MalformedContent") return DECOMPRESSED
  if (fault.offset === undefined || framing._tag === "Empty") return undefined

  const body = decodeLatin1(recent.opening.subarray(0, 256))
  if (head._tag === "Response" && body === "") {
    return "The body is missing. For a reply to HEAD (curl -I), pass --method HEAD; curl -f and -D leave bodies out"
  }
  if (framing._tag === "Chunked" && !/^[0-9a-f]+[ \t]*(?:;|\r\n)/i.test(body) && fault._tag !== "MalformedHead") {
    const isLfChunked = repairs.includes("bareLfInHead") && /^[0-9a-f]+\n/i.test(body)
    if (!isLfChunked) return DECHUNKED
  }
  const isCutShort = framing._tag === "Length" && fault.part === "body"
  // Only gzip and zstd can be told by their first bytes.
  // oxlint-disable-next-line no-control-regex
  if (isCutShort && codingsOf(message).length > 0 && !/^(?:\x1f\x8b|\x28\xb5\x2f\xfd)/.test(body)) return DECOMPRESSED
  if (!repairs.includes("bareLfInHead")) return undefined
  return "The file has LF line ends. If an editor or git converted them, it changed the body too: save it as binary"
}

const adviceFor = (fault: Fault, place: Place, recent: Recent): string | undefined => {
  const { headOffset, isTolerant, last } = place
  const isInHead = fault._tag !== "LimitExceeded" && (last === undefined || headOffset >= last.bodyOffset)
  const advice = isInHead ? headAdvice(fault, place, recent) : undefined
  if (fault.leniency === undefined) return advice ?? (last && bodyAdvice(fault, last, recent))
  if (advice === SPACES_IN_BLANK_LINE) return advice
  if (!isTolerant) return "Try --policy tolerant"
  return advice ?? "Requests never get that leniency here, because it enables smuggling"
}

export const explain = (fault: Fault, place: Place, recent: Recent): Failure => {
  const advice = adviceFor(fault, place, recent)
  return new Failure({
    error: fault._tag,
    message: advice === undefined ? fault.message : `${fault.message}. ${advice}`,
    offset: fault.offset,
    exitCode: 1,
    line: fault.offset === undefined ? undefined : recent.lineAt(fault.offset)
  })
}
