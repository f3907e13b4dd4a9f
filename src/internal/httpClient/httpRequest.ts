// From Effect's request to ours.
import * as Effect from "effect/Effect"
import type { HttpBody } from "effect/http/HttpBody"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as Stream from "effect/Stream"
import type { Outgoing } from "../../Encoder.ts"
import { InvalidMessage } from "../../Errors.ts"
import type { Field } from "../../Fields.ts"
import * as Head from "../../Head.ts"
import { toBytes } from "../scan/text.ts"
import { canDecode } from "../content/content.ts"

type Request = Outgoing<Head.Request, unknown>

interface Content {
  readonly body: Request["body"]
  /** The type that the body's own encoding needs, such as a multipart boundary. */
  readonly type?: string | undefined
  readonly length?: number | undefined
}

/** A smaller form is encoded in memory, so that it has a length and can be sent again. */
const MAX_BUFFERED_FORM = 16_777_216

const fromWebStream = (evaluate: () => ReadableStream<Uint8Array>): Stream.Stream<Uint8Array, unknown> =>
  Stream.fromReadableStream({ evaluate, onError: (error) => error })

const fromForm = (form: FormData): Effect.Effect<Content, unknown> => {
  let size = 0
  form.forEach((value) => (size += typeof value === "string" ? value.length : value.size))
  const encoded = new Response(form)
  const type = encoded.headers.get("content-type")!
  if (size > MAX_BUFFERED_FORM) return Effect.succeed({ body: fromWebStream(() => encoded.body!), type })
  const buffered = Effect.tryPromise({ try: () => encoded.arrayBuffer(), catch: (error) => error })
  return Effect.map(buffered, (bytes) => ({ body: new Uint8Array(bytes), type }))
}

/** What fetch and undici accept as a body. */
const fromRaw = (raw: unknown): Effect.Effect<Content, unknown> => {
  if (raw instanceof FormData) return fromForm(raw)
  if (raw === undefined || raw === null || typeof raw === "string") return Effect.succeed({ body: raw ?? undefined })
  if (ArrayBuffer.isView(raw))
    return Effect.succeed({ body: new Uint8Array(raw.buffer, raw.byteOffset, raw.byteLength) })
  if (raw instanceof ArrayBuffer) return Effect.succeed({ body: new Uint8Array(raw) })
  if (raw instanceof URLSearchParams) {
    return Effect.succeed({ body: raw.toString(), type: "application/x-www-form-urlencoded;charset=UTF-8" })
  }
  if (raw instanceof Blob) {
    return Effect.succeed({ body: fromWebStream(() => raw.stream()), type: raw.type || undefined, length: raw.size })
  }
  if (raw instanceof ReadableStream) return Effect.succeed({ body: fromWebStream(() => raw) })
  if (typeof raw === "object" && Symbol.asyncIterator in raw) {
    const pieces = Stream.fromAsyncIterable(raw as AsyncIterable<Uint8Array | string>, (error) => error)
    return Effect.succeed({ body: Stream.map(pieces, toBytes) })
  }
  return new InvalidMessage({ reason: "a raw body is not text, bytes, a form, a Blob or a stream", text: typeof raw })
}

const contentOf = (body: HttpBody): Effect.Effect<Content, unknown> => {
  switch (body._tag) {
    case "Empty":
      return Effect.succeed({ body: undefined })
    case "Uint8Array":
      return Effect.succeed({ body: body.body })
    case "Stream":
      return Effect.succeed({ body: body.stream })
    case "FormData":
      return fromForm(body.formData)
    case "Raw":
      return fromRaw(body.body)
  }
}

let acceptEncoding: string | undefined

export const toOutgoing = (
  request: HttpClientRequest,
  url: URL,
  decompress: boolean
): Effect.Effect<Request, unknown> =>
  Effect.map(contentOf(request.body), ({ body, length, type }) => {
    const { headers } = request
    const ownsType = type !== undefined && (type.startsWith("multipart/") || headers["content-type"] === undefined)
    const isStream = Stream.isStream(body)
    const fields: Array<Field> = [["host", headers.host ?? url.host]]
    for (const name of Object.keys(headers)) {
      if (name === "host" || (name === "content-type" && ownsType)) continue
      // A length that was set for an earlier body, as before a redirect, says nothing of bytes that can be counted.
      if (name === "content-length" && (!isStream || length !== undefined)) continue
      fields.push([name, headers[name]])
    }
    if (ownsType) fields.push(["content-type", type])
    if (length !== undefined) fields.push(["content-length", String(length)])
    // A range of compressed bytes could not be decompressed.
    if (decompress && headers["accept-encoding"] === undefined && headers.range === undefined) {
      fields.push([
        "accept-encoding",
        (acceptEncoding ??= ["gzip", "deflate", "br", "zstd"].filter(canDecode).join(", "))
      ])
    }
    return { head: Head.request({ method: request.method, target: url.pathname + url.search, fields }), body }
  })
