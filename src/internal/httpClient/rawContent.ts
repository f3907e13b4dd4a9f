// Whatever `HttpBody.raw` and `HttpBody.formData` may hold, as bytes or a Stream of bytes.
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import { InvalidMessage } from "../../Errors.ts"
import { asBytes, type Bytes, fromBlob, fromProducer } from "./byteStreams.ts"
import { toMultipart } from "./multipart.ts"

export interface Content {
  /** Text counts as UTF-8. */
  readonly body: Uint8Array | string | Bytes | undefined
  /** The media type to send if the message names none. */
  readonly type?: string | undefined
  /** The type holds a boundary, so it replaces any that the message names. */
  readonly needsType?: boolean | undefined
  /** The size of a Stream, if it is known. */
  readonly length?: number | undefined
  /** The Stream gives the same bytes each time that it runs. */
  readonly isRepeatable?: boolean | undefined
  /** Frees the source, such as an open file. A Stream that has run does that itself; call this if it may not have. */
  readonly release?: (() => void) | undefined
}

/** undici and the polyfills each have classes of their own, so `instanceof` would miss them. */
const isTagged = (value: object, ...tags: Array<string>): boolean =>
  tags.includes((value as { readonly [Symbol.toStringTag]?: string })[Symbol.toStringTag] ?? "")

export const formContent = (form: FormData): Content => {
  const { length, parts, type } = toMultipart(form)
  if (parts.length === 1) return { body: parts[0] as Uint8Array, type, needsType: true }
  const body = Stream.flatMap(Stream.fromArray(parts), (part) =>
    ArrayBuffer.isView(part) ? Stream.succeed(part) : fromBlob(part)
  )
  return { body, type, needsType: true, length, isRepeatable: true }
}

const objectContent = (raw: object): Content | InvalidMessage | undefined => {
  if (isTagged(raw, "FormData")) return formContent(raw as FormData)
  if (isTagged(raw, "URLSearchParams")) {
    return { body: String(raw), type: "application/x-www-form-urlencoded;charset=UTF-8" }
  }
  if (isTagged(raw, "Blob", "File")) {
    const blob = raw as Blob
    return { body: fromBlob(blob), type: blob.type || undefined, length: blob.size, isRepeatable: true }
  }
  return fromProducer(raw)
}

/** What fetch, undici and node:http accept as a body. A source that can be read only once is claimed by this call. */
export const rawContent = (raw: unknown): Result.Result<Content, InvalidMessage> => {
  if (raw === undefined || raw === null || typeof raw === "string") return Result.succeed({ body: raw ?? undefined })
  const bytes = asBytes(raw)
  if (bytes !== undefined) return Result.succeed({ body: bytes })
  const content =
    (typeof raw === "object" ? objectContent(raw) : undefined) ??
    new InvalidMessage({ reason: "a raw body is not text, bytes, a form, a Blob or a stream", text: typeof raw })
  return content instanceof InvalidMessage ? Result.fail(content) : Result.succeed(content)
}
