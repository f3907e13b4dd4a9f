// Finds messages that parse, but whose framing does not fit the bytes in the file, so that the body would be wrong.
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Fields from "../Fields.ts"
import type { Head } from "../Head.ts"
import { codingsOf, decodeContent } from "../internal/content/content.ts"
import type { Message } from "../Message.ts"
import * as Policy from "../Policy.ts"
import { badInput, type Failure } from "./failure.ts"
import { requestFile } from "./formats.ts"
import { isBlank, isFieldLine, isStartLine, isStray, SAMPLE } from "./lookahead.ts"
import { OPENING, type Recent } from "./recent.ts"
import { kindOf } from "./transcript.ts"

/** A message, and where it and its body begin. */
export interface Position {
  readonly message: Message<Head, Failure>
  readonly offset: number
  readonly bodyOffset: number
}

/** A message whose body has been read. */
export interface Whole extends Position {
  readonly end: number
  readonly bodyRepairs: ReadonlyArray<Policy.Leniency>
}

export const DECOMPRESSED = "`curl --compressed` may have decoded the body already. Capture it again with --raw"

export const DECHUNKED =
  "The body is marked chunked but seems already decoded, as `curl -i` leaves it. Capture it again with `curl -si --raw URL`"

export const SPACES_IN_BLANK_LINE = "The blank line that should close the head has spaces or tabs in it. Remove them"

/** Where `head` has a line of blanks that no further field follows. Such a line reads as part of the field above. */
export const spacesInBlankLine = (head: string): number | undefined => {
  for (const { 1: next, index } of head.matchAll(/(?<=\n)[ \t]+\r?\n(?=(.*\r?\n?))/g)) {
    if (!isFieldLine(next) && !/^(?:[ \t]+\S|\r?\n)/.test(next)) return index
  }
  return undefined
}

/** The tolerant policy drops lines that are no fields, and so can carry a head on into its body. */
export const headMisfit = ({ bodyOffset, message, offset }: Position, recent: Recent): Failure | undefined => {
  if (message.repairs.length === 0) return undefined
  const head = recent.text(offset, bodyOffset)
  const at = spacesInBlankLine(head)
  if (at !== undefined) return badInput("MalformedHead", SPACES_IN_BLANK_LINE, offset + at)
  const doubled = "Each line of the head is there twice, as `curl -i -D -` writes it. Capture it again without -D"
  return /^(HTTP\/.*\r?\n)\1/.test(head) ? badInput("MalformedHead", doubled, offset) : undefined
}

/** Data that has decompressed this far is compressed data. */
const PROOF = { ...Policy.standard.limits, body: OPENING / 2 }

/** Whether a body is labelled as compressed and is not, so that its Content-Length is that of other bytes. */
export const isDecompressed = ({ bodyOffset, end, message }: Whole, recent: Recent): Effect.Effect<boolean> => {
  const codings = message.framing._tag === "Length" ? codingsOf(message) : []
  if (codings.length === 0) return Effect.succeed(false)
  // Plain text can pass for a short deflate or brotli stream with a faulty ending, but never for gzip.
  const tolerate = (): boolean => codings.at(-1)!.endsWith("gzip")
  const content = decodeContent(Stream.succeed(recent.opening.subarray(0, end - bodyOffset)), codings, PROOF, tolerate)
  return Effect.match(Stream.runDrain(content), {
    onSuccess: () => false,
    onFailure: (error) => error._tag === "MalformedContent"
  })
}

const RESPONSE_HEAD = /HTTP\/1\.[01] \d{3}[ -~]{0,200}\r?\n(?:[\w-]{1,200}:|\r?\n)/

const BARE_LF = /(?<!\r)\n/

const withLf = (text: string): string => (BARE_LF.test(text) ? text : text.replaceAll("\r\n", "\n"))

const trimmed = (text: string): string => text.replace(/(?<![ \t])[ \t]+$/gm, "")

const GAINED_SPACES = "Its lines seem to have gained spaces at their ends. Remove them"

/** What editors do to a text, each with a way to undo it. */
const CONVERSIONS: ReadonlyArray<readonly [undo: (text: string) => string, advice: string]> = [
  [withLf, "Its line ends seem to have been converted to CRLF. Save the capture as binary"],
  [
    (text) => text.replace(/(?<=[\xc2-\xf4])[\x80-\xbf]+/g, ""),
    "That seems to count characters, and must count bytes. Correct it, or save the capture as binary"
  ],
  [trimmed, GAINED_SPACES],
  [(text) => trimmed(withLf(text)), `${GAINED_SPACES}, and save it with LF line ends`]
]

/** A whole message with what comes after it. */
interface Ending extends Whole {
  readonly recent: Recent
  /** A sample of what follows. */
  readonly after: string
  /** What follows is neither blank nor a message. */
  readonly hasStray: boolean
}

type Check = (ending: Ending) => Failure | undefined

const tooLong = (advice: string, end: number): Failure =>
  badInput("MalformedHead", `The body is longer than its Content-Length. ${advice}`, end)

/** Chunks that parse only thanks to bare LFs, under a head whose line ends nothing has touched. */
const falseChunks: Check = ({ bodyOffset, bodyRepairs, end, hasStray, message, recent }) => {
  if (!bodyRepairs.includes("bareLfInChunk") || message.repairs.includes("bareLfInHead")) return undefined
  if (recent.has(bodyOffset) && !BARE_LF.test(recent.text(bodyOffset, end))) {
    const text = "A chunk is a byte shorter than its size, so something has changed it. Save the capture as binary"
    return badInput("MalformedChunk", text, bodyOffset)
  }
  // Lines of digits that end in a 0.
  const isText = hasStray || bodyRepairs.includes("missingFinalCrlf")
  return isText ? badInput("MalformedChunk", DECHUNKED, bodyOffset) : undefined
}

const hiddenResponse: Check = ({ bodyOffset, end, hasStray, message: { framing, head }, recent }) => {
  if (head._tag === "Request" || !recent.has(bodyOffset)) return undefined
  const isSuspect = framing._tag === "UntilClose" ? kindOf(head) !== undefined : framing._tag === "Length" && hasStray
  const at = isSuspect ? recent.text(bodyOffset, end + SAMPLE).search(RESPONSE_HEAD) : -1
  if (at === -1 || bodyOffset + at >= end) return undefined
  const text =
    "Another response begins inside this body, as when curl --retry writes each attempt to a pipe. Capture with " +
    "`-o FILE`, which keeps the last attempt only. If it is part of the body, pass --wire"
  return badInput("UnexpectedEnd", text, bodyOffset + at)
}

const missingLength: Check = ({ after, end, hasStray, message: { framing, head }, offset, recent }) => {
  if (!hasStray || head._tag !== "Request" || framing._tag !== "Empty") return undefined
  const meansBody =
    ["POST", "PUT", "PATCH", "QUERY"].includes(head.method) ||
    Fields.has(head.fields, "content-type") ||
    /^\s*(?:[{[<]|[\w.-]+=)/.test(after)
  if (!meansBody || Fields.has(head.fields, "upgrade")) return undefined
  const text = "Data follows a request that has no Content-Length, and so no body. Add Content-Length to its head"
  const file = /^###/m.test(after) ? requestFile(recent.text(offset, end) + after) : undefined
  return badInput("MalformedHead", file === undefined ? text : `${text}. ${file}`, end)
}

/** A conversion is blamed only if undoing it gives the stated length exactly, but for blank lines at the end. */
const converted: Check = ({ after, bodyOffset, end, hasStray, message: { framing }, recent }) => {
  if (framing._tag !== "Length" || !recent.has(bodyOffset)) return undefined
  const splitsLineEnd = framing.length > 0 && recent.text(end - 1, end + 1) === "\r\n"
  if (!hasStray && !splitsLineEnd) return undefined
  const text = recent.text(bodyOffset, end) + (hasStray ? after : "\n")
  const advice = CONVERSIONS.find(([undo]) => {
    const original = undo(text)
    return original !== text && original.length >= framing.length && isBlank(original.slice(framing.length))
  })?.[1]
  return advice === undefined ? undefined : tooLong(advice, end)
}

/** Judges a message by what comes after it, of which `line` is the first that is not blank. */
export const endMisfit = Effect.fnUntraced(function* (
  whole: Whole,
  line: string,
  recent: Recent
): Effect.fn.Return<Failure | undefined> {
  const hasStray = isStray(line)
  const isFlush = recent.end === whole.end || (isStartLine(line) && !isBlank(recent.text(whole.end, whole.end + 1)))
  if (!isFlush && (yield* isDecompressed(whole, recent))) return tooLong(DECOMPRESSED, whole.end)
  const ending = { ...whole, recent, hasStray, after: hasStray ? recent.text(whole.end, whole.end + SAMPLE) : "" }
  return falseChunks(ending) ?? hiddenResponse(ending) ?? missingLength(ending) ?? converted(ending)
})
