// multipart/form-data (RFC 7578), with the escapes of the HTML standard. `new Response(form)` would do this, but on
// Node it reads every file without backpressure, and a file that fails is an unhandled rejection.
import { toBytes } from "../scan/text.ts"

export interface Multipart {
  readonly type: string
  /** Encoded text and unread files, in turn. The first and the last are text. */
  readonly parts: ReadonlyArray<Uint8Array | Blob>
  /** Unknown only if an imitation of a file has no size. */
  readonly length: number | undefined
}

const withCrlf = (text: string): string => text.replace(/\r\n?|\n/g, "\r\n")

const quoted = (text: string): string => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`

/** Nobody can guess it, so no value can forge a part. */
const newBoundary = (): string =>
  `----form${Array.from(crypto.getRandomValues(new Uint32Array(4)), (word) => word.toString(36)).join("")}`

export const toMultipart = (form: FormData): Multipart => {
  const boundary = newBoundary()
  const parts: Array<Uint8Array | Blob> = []
  let text = ""
  form.forEach((value, name) => {
    text += `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`
    if (typeof value === "string") {
      text += `\r\n\r\n${withCrlf(value)}\r\n`
      return
    }
    if (value.name) text += `; filename=${quoted(value.name)}`
    const type = /^[ -~]+$/.test(value.type ?? "") ? value.type : "application/octet-stream"
    parts.push(toBytes(`${text}\r\nContent-Type: ${type}\r\n\r\n`), value)
    text = "\r\n"
  })
  parts.push(toBytes(`${text}--${boundary}--\r\n`))
  const length = parts.reduce((sum, part) => sum + (ArrayBuffer.isView(part) ? part.length : part.size), 0)
  return { type: `multipart/form-data; boundary=${boundary}`, parts, length: Number.isNaN(length) ? undefined : length }
}
