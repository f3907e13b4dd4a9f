// From Effect's request to ours.
import * as Effect from "effect/Effect"
import type { HttpBody } from "effect/http/HttpBody"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { Outgoing } from "../../Encoder.ts"
import { InvalidMessage } from "../../Errors.ts"
import type { Field } from "../../Fields.ts"
import * as Head from "../../Head.ts"
import { canDecode } from "../content/content.ts"
import { onlyBytes } from "./byteStreams.ts"
import { type Content, formContent, rawContent } from "./rawContent.ts"

const NO_CONTENT: Result.Result<Content, never> = /* @__PURE__ */ Result.succeed({ body: undefined })

export const contentOf = (body: HttpBody): Result.Result<Content, InvalidMessage> => {
  switch (body._tag) {
    case "Empty":
      return NO_CONTENT
    case "Uint8Array":
      return Result.succeed({ body: body.text ?? body.body })
    case "Stream":
      return Result.succeed({ body: onlyBytes(body.stream) })
    case "FormData":
      return Result.succeed(formContent(body.formData))
    case "Raw":
      return rawContent(body.body)
  }
}

/** Effect's `Headers` keeps whatever untyped code puts there, and undici sends numbers, null and arrays too. */
const addUntyped = (fields: Array<Field>, name: string, value: unknown): InvalidMessage | undefined => {
  for (const member of Array.isArray(value) ? value : [value]) {
    if (Object(member) === member || typeof member === "symbol") {
      return new InvalidMessage({ reason: "the value of a field is not text", text: name })
    }
    if (member !== undefined) fields.push([name, String(member ?? "")])
  }
  return undefined
}

let acceptEncoding: string | undefined

export const fieldsOf = (
  { headers }: HttpClientRequest,
  url: URL,
  { body, length, needsType, type }: Content,
  decompress: boolean
): Array<Field> | InvalidMessage => {
  const ownsType = type !== undefined && (needsType === true || headers["content-type"] === undefined)
  const fields: Array<Field> = [["host", String(headers.host ?? url.host)]]
  for (const name of Object.keys(headers)) {
    if (name === "host" || (name === "content-type" && ownsType)) continue
    // A length that was set for an earlier body, as before a redirect, says nothing of bytes that can be counted.
    if (name === "content-length" && (length !== undefined || !Stream.isStream(body))) continue
    const value: unknown = headers[name]
    if (typeof value === "string") fields.push([name, value])
    else {
      const invalid = addUntyped(fields, name, value)
      if (invalid !== undefined) return invalid
    }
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
  return fields
}

export const toOutgoing = (
  request: HttpClientRequest,
  url: URL,
  decompress: boolean
): Effect.Effect<Outgoing<Head.Request, unknown>, InvalidMessage> =>
  Effect.flatMap(Effect.fromResult(contentOf(request.body)), (content) => {
    const fields = fieldsOf(request, url, content, decompress)
    if (fields instanceof InvalidMessage) return fields
    const head = Head.request({ method: request.method, target: url.pathname + url.search, fields })
    return Effect.succeed({ head, body: content.body })
  })
