// Names the cause and the cure for files as people save them.
import { listOf } from "../internal/scan/fields.ts"
import type { Message } from "../Message.ts"
import { badInput, Failure } from "./failure.ts"
import type { Recent } from "./recent.ts"

/* oxlint-disable no-control-regex -- these are signatures of binary files */
const OTHER_FORMATS: ReadonlyArray<readonly [signature: RegExp, advice: string]> = [
  [
    /^(?:\xff\xfe|\xfe\xff|(?:[!-~]\0){3}|(?:\0[!-~]){3}|[!-~]\0\0\0[!-~]\0|\0\0\xfe\xff)/,
    "The input is UTF-16 (or UTF-32) text, which a PowerShell redirect writes. Capture it again with " +
      "`curl.exe -si --raw -o FILE URL`, which leaves the bytes alone"
  ],
  [
    /^(?:HTTP\/1\.[01] [ -~]+|[ -~]+ HTTP\/1\.[01])\r[^\n]/,
    "The lines end in CR without LF, or in a doubled CR: something has converted them. Save the capture as binary"
  ],
  [/^\x1f\x8b\x08/, "The input is a gzip file. Unpack it first: `gzip -dc FILE | effect-http1 decode`"],
  [
    /^(?:\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n)/,
    "The input is a pcap packet capture. Save one TCP stream from it as raw bytes (in Wireshark: Follow, TCP Stream, " +
      "show as Raw, Save as) and decode that"
  ],
  [
    /^[\x14-\x17]\x03[\0-\x04]/,
    "The input is encrypted TLS, not HTTP. Capture the decrypted bytes, as `curl -si --raw --http1.1 https://...` does"
  ],
  [
    /^(?:\xef\xbb\xbf)?\s*(?:PRI \* HTTP\/2|HTTP\/[23](?:\.0)? )/,
    "The input is HTTP/2 or HTTP/3, and only HTTP/1.x can be decoded. Capture it again with `curl -si --raw --http1.1 URL`"
  ]
]
/* oxlint-enable no-control-regex */

/** `start` is the text at `offset`, where a message should begin. */
export const otherFormat = (start: string, offset: number): Failure | undefined => {
  const advice = OTHER_FORMATS.find(([signature]) => signature.test(start))?.[1]
  return advice === undefined ? undefined : badInput("MalformedHead", advice, offset)
}

export const emptyInput = (): Failure =>
  badInput(
    "UnexpectedEnd",
    "The input is empty: it holds no HTTP message. Check that the capture worked; `curl -sSi --raw URL` shows its errors",
    0
  )

/** The latest message, and where its body began. */
export interface Position {
  readonly message: Message<Message["head"], unknown>
  readonly bodyOffset: number
}

interface Fault {
  readonly _tag: string
  readonly message: string
  readonly offset?: number | undefined
  readonly leniency?: string | undefined
  readonly part?: string
}

const ALREADY_DECOMPRESSED = "`curl --compressed` may have decoded the body already. Capture it again with --raw"

const adviceFor = (
  fault: Fault,
  last: Position | undefined,
  recent: Recent,
  isTolerant: boolean
): string | undefined => {
  if (fault.leniency !== undefined) {
    return isTolerant ? "Requests never get that leniency here, because it enables smuggling" : "Try --policy tolerant"
  }
  if (last === undefined && fault._tag !== "LimitExceeded") {
    const start = recent.text(0, 1024)
    if (/^[*<>] /.test(start))
      return "This looks like the log of `curl -v`. Capture with `curl -si --raw URL`, without -v"
    if (!/HTTP|ICY |^\s*[A-Z]+ [/*]/i.test(start.trimStart().split("\n", 1)[0])) {
      return "The input does not begin with a start line. Without -i, curl leaves the head out: use `curl -si --raw URL`"
    }
  }
  if (fault._tag === "UnexpectedEnd" && (fault.part === "head" || fault.part === "trailers")) {
    return "If nothing else is missing, add an empty line at the end"
  }
  if (fault._tag === "MalformedContent") return ALREADY_DECOMPRESSED
  if (last === undefined || fault.offset === undefined) return undefined

  const { framing, head, repairs } = last.message
  const body = recent.text(last.bodyOffset, last.bodyOffset + 256)
  const isKept = fault.offset - last.bodyOffset < 262_144
  if (!isKept || framing._tag === "Empty") return undefined
  if (head._tag === "Response" && (body === "" || body.startsWith("HTTP/1."))) {
    return "The body is missing. For a reply to HEAD (curl -I), pass --method HEAD; curl -L omits the bodies of redirects"
  }
  if (framing._tag === "Chunked" && !/^[0-9a-f]+[ \t]*(?:;|\r\n)/i.test(body) && fault._tag !== "MalformedHead") {
    const isLfChunked = repairs.includes("bareLfInHead") && /^[0-9a-f]+\n/i.test(body)
    if (!isLfChunked) {
      return "The body is marked chunked but seems already decoded, as `curl -i` leaves it. Capture it again with `curl -si --raw URL`"
    }
  }
  if (
    framing._tag === "Length" &&
    listOf(head.fields, "content-encoding").includes("gzip") &&
    !body.startsWith("\x1f\x8b")
  ) {
    return ALREADY_DECOMPRESSED
  }
  if (!repairs.includes("bareLfInHead")) return undefined
  return "The file has LF line ends. If an editor or git converted them, it changed the body too: save it as binary"
}

export const explain = (fault: Fault, last: Position | undefined, recent: Recent, isTolerant: boolean): Failure => {
  const advice = adviceFor(fault, last, recent, isTolerant)
  return new Failure({
    error: fault._tag,
    message: advice === undefined ? fault.message : `${fault.message}. ${advice}`,
    offset: fault.offset,
    exitCode: 1,
    line: fault.offset === undefined ? undefined : recent.lineAt(fault.offset)
  })
}
