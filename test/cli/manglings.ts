// Valid captures, and the known ways in which one gets damaged. Text has one code point per byte.
import { brotliCompressSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib"
import type { Random } from "../support/random.ts"

const PACK = { gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync, zstd: zstdCompressSync }

export interface Capture {
  readonly isRequest: boolean
  readonly coding: keyof typeof PACK | undefined
  /** The Content-Length. A body without one is chunked. */
  readonly stated: number | undefined
  readonly head: string
  /** With its chunk framing. */
  readonly body: string
  /** The next message, or nothing. */
  readonly next: string
  /** The body without its chunk framing, and that without its coding. */
  readonly data: string
  readonly content: string
}

const raw = (text: string) => Buffer.from(text, "latin1")
const utf8 = (text: string) => Buffer.from(text).toString("latin1")

export const capture = ({ int, oneIn, pick, times }: Random): Capture => {
  const words = ["soup", "of", "the", "night", '{"n":1}', ...(oneIn(2) ? ["thé", "über"] : [])]
  const line = () => times(2 + int(5), () => pick(words)).join(" ")
  const lineEnd = pick(["\n", "\r\n"])
  const lines = times(1 + int(6), line)
  const content = utf8(lines.join(lineEnd) + pick(["", lineEnd]))
  const coding = oneIn(3) ? pick(["gzip", "deflate", "br", "zstd"] as const) : undefined
  const data = coding === undefined ? content : PACK[coding](raw(content)).toString("latin1")
  const stated = oneIn(3) ? undefined : data.length
  const chunks = coding === undefined && oneIn(2) ? data.split(/(?<=\n)/) : [data]
  const chunked = [...chunks, ""].map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join("")
  const isRequest = oneIn(4)
  const head = [
    isRequest ? "POST /a HTTP/1.1" : "HTTP/1.1 200 OK",
    "Content-Type: text/plain",
    ...(coding === undefined ? [] : [`Content-Encoding: ${coding}`]),
    stated === undefined ? "Transfer-Encoding: chunked" : `Content-Length: ${stated}`,
    "\r\n"
  ].join("\r\n")
  const another = isRequest ? "GET /b HTTP/1.1\r\nHost: a.test\r\n\r\n" : "HTTP/1.1 204 None\r\nServer: a\r\n\r\n"
  const body = stated === undefined ? chunked : data
  return { isRequest, coding, stated, head, body, next: oneIn(3) ? another : "", data, content }
}

const everywhere = (edit: (text: string) => string) => (before: Capture) => ({
  ...before,
  head: edit(before.head),
  body: edit(before.body),
  next: edit(before.next)
})

const ofText = (edit: (text: string) => string) => (before: Capture) =>
  before.coding === undefined ? everywhere(edit)(before) : undefined

const restated = (before: Capture, stated: number) => ({
  ...before,
  stated,
  head: before.head.replace(/(?<=Length: )\d+/, String(stated))
})

/** Each gives the damaged capture, or nothing if it does not apply to this one. */
export const MANGLINGS = {
  toLf: everywhere((text) => text.replaceAll("\r\n", "\n")),
  toCrlf: ofText((text) => text.replace(/\r?\n/g, "\r\n")),
  spaces: ofText((text) => text.replace(/(?<=[^\r\n])(?=\r?\n)/g, " ")),
  toUtf8: ofText(utf8),
  toCodePage: ofText((text) => raw(text).toString()),
  toNfd: ofText((text) => utf8(raw(text).toString().normalize("NFD"))),
  toUtf16: everywhere((text) => Buffer.from(text, "utf16le").toString("latin1")),
  readAsText: (before) =>
    before.coding === "gzip" && before.stated !== undefined
      ? everywhere((text) => utf8(raw(text).toString()))(before)
      : undefined,
  decompressed: (before) =>
    before.coding !== undefined && before.stated !== undefined ? { ...before, body: before.content } : undefined,
  dechunked: (before) => (before.stated === undefined ? { ...before, body: before.data } : undefined),
  // The last two bytes of a chunked body are spared, because the tolerant policy does without them.
  cutInBody: (before, { int }) => ({
    ...before,
    body: before.body.slice(0, int(before.body.length - (before.stated === undefined ? 2 : 0))),
    next: ""
  }),
  cutInHead: (before, { int }) => ({
    ...before,
    head: before.head.slice(0, 1 + int(before.head.length - 1)),
    body: "",
    next: ""
  }),
  lengthTooSmall: (before, { int }) =>
    before.stated === undefined ? undefined : restated(before, int(before.stated - 2)),
  lengthTooLarge: (before, { int, pick }) =>
    before.stated === undefined ? undefined : restated(before, before.stated + 1 + int(pick([4, 40, 9000]))),
  headless: (before) => (before.coding === undefined ? { ...before, head: "", body: before.data, next: "" } : undefined)
} satisfies Record<string, (before: Capture, random: Random) => Capture | undefined>

export const wireOf = ({ body, head, next }: Capture) => head + body + next
