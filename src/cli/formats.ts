// Names what a file is, if it is not an HTTP/1.x capture.
import { badInput, type Failure } from "./failure.ts"
import { isBlank, isFieldLine, isRequestLine, isStartLine } from "./lookahead.ts"

const REQUEST_FILE =
  "This looks like an editor's request file (REST Client, JetBrains), which is not HTTP as it is sent. Keep one " +
  "request, end its first line with HTTP/1.1, and give a body its Content-Length"

const COPIED_FROM_HTTP2 =
  "This was copied from an HTTP/2 or HTTP/3 session, and only HTTP/1.x can be decoded. Begin a request with " +
  "`METHOD /path HTTP/1.1`, and give a body its Content-Length"

/* oxlint-disable no-control-regex -- these are signatures of binary files */
const SIGNATURES: ReadonlyArray<readonly [signature: RegExp, advice: string]> = [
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
  ],
  [
    /^(?:\xef\xbb\xbf)?\s*(?:[A-Z]+ \S+ HTTP\/[23](?:\.0)?\s|:(?:authority|method|path|scheme|status)\b)/,
    COPIED_FROM_HTTP2
  ],
  [
    /^(?:\xef\xbb\xbf)?\s*WARC\/\d/,
    "The input is a WARC web archive. Take a record's HTTP message out with a WARC tool, and decode that"
  ]
]
/* oxlint-enable no-control-regex */

/** `start` is the text at `offset`, where a message should begin. */
export const otherFormat = (start: string, offset: number): Failure | undefined => {
  const advice = SIGNATURES.find(([signature]) => signature.test(start))?.[1]
  return advice === undefined ? undefined : badInput("MalformedHead", advice, offset)
}

/** Advice for `text`, which failed to be a head, if it has the marks of an editor's request file. */
export const requestFile = (text: string): string | undefined => {
  const lines = text.replace(/^\xef\xbb\xbf/, "").split("\n")
  const request = lines.find(isRequestLine)
  const hasMarks = lines.some((line) => /^(?:#|\/\/|@[\w-]+ *=)/.test(line))
  return request !== undefined && (hasMarks || /^[A-Z]+ (?:https?:|\{\{)\S*\s*$/.test(request))
    ? REQUEST_FILE
    : undefined
}

/** What an input is whose first line is no start line. `start` is a sample from its start. */
export const withoutStartLine = (start: string): string | undefined => {
  const text = start.replace(/^\xef\xbb\xbf/, "").trimStart()
  const lines = text.split("\n")
  if (/^[*<>] /.test(text)) return "This looks like the log of `curl -v`. Capture with `curl -si --raw URL`, without -v"
  if (isStartLine(lines[0]) || /^HTTP\b/i.test(text)) return undefined
  if (/^\{\s*"log"\s*:\s*\{/.test(text)) {
    return "The input is a HAR web archive, which holds messages that are decoded already. Read it as JSON"
  }
  if (/^(?:From: <Saved by|MIME-Version:|bplist00|filedesc:)/.test(text)) {
    return "The input is a web archive (MHTML, ARC or Safari's), not a capture. Open it with the program that saved it"
  }
  const later = start.split("\n").findIndex((line) => /^ *(?:HTTP\/[\d.]+ \d{3}|[A-Z]+ \S+ HTTP\/\d)/.test(line))
  if (later !== -1) return `Other text comes before the start line, which is line ${later + 1}. Remove that text`
  if (lines.length > 1 && lines.slice(0, 2).every((line) => isFieldLine(line) || isBlank(line))) {
    return "The input begins with fields. Put the request line or the status line before them"
  }
  // oxlint-disable-next-line no-control-regex
  if (/[\0-\x08\x0e-\x1a]/.test(text)) return "The input is binary data, and does not begin with a start line"
  return "The input does not begin with a start line. Without -i, curl leaves the head out: use `curl -si --raw URL`"
}
