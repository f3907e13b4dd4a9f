// From Effect's request to ours.
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { EncodeError } from "../../Encoder.ts"
import { InvalidMessage } from "../../Errors.ts"
import type { Field } from "../../Fields.ts"
import * as Head from "../../Head.ts"
import { prepare, type Prepared } from "../client/prepare.ts"
import { canDecode } from "../content/content.ts"
import type { Via } from "./network.ts"
import type { Content } from "../outgoing/bodyContent.ts"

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

/** What a client adds to each request. */
export interface RequestSettings {
  readonly decompress: boolean
  /** The field that may hold the control bytes which the policy lets a server send. */
  readonly lenientField: "cookie" | undefined
}

export const prepareRequest = (
  { headers, method }: HttpClientRequest,
  url: URL,
  { body, length, needsType, release, type }: Content,
  via: Via | undefined,
  settings: RequestSettings
): Result.Result<Prepared, EncodeError> => {
  const isForProxy = via !== undefined && url.protocol === "http:"
  const ownsType = type !== undefined && (needsType === true || headers["content-type"] === undefined)
  const fields: Array<Field> = [["host", String(headers.host ?? url.host)]]
  for (const name of Object.keys(headers)) {
    if (name === "host" || (name === "content-type" && ownsType)) continue
    // A length that was set for an earlier body, as before a redirect, says nothing of bytes that can be counted.
    if (name === "content-length" && (length !== undefined || !Stream.isStream(body))) continue
    // Inside a tunnel, the origin would be the one to read it.
    if (name === "proxy-authorization" && via !== undefined && (!isForProxy || via.authorization !== undefined))
      continue
    const value: unknown = headers[name]
    if (typeof value === "string") fields.push([name, value])
    else {
      const invalid = addUntyped(fields, name, value)
      if (invalid !== undefined) return Result.fail(invalid)
    }
  }
  if (ownsType) fields.push(["content-type", type])
  if (length !== undefined) fields.push(["content-length", String(length)])
  // A range of compressed bytes could not be decompressed.
  if (settings.decompress && headers["accept-encoding"] === undefined && headers.range === undefined) {
    fields.push([
      "accept-encoding",
      (acceptEncoding ??= ["gzip", "deflate", "br", "zstd"].filter(canDecode).join(", "))
    ])
  }
  if (isForProxy && via.authorization !== undefined) fields.push(["proxy-authorization", via.authorization])
  const target = (isForProxy ? url.origin : "") + url.pathname + url.search
  const result = prepare({ head: Head.request({ method, target, fields }), body }, settings.lenientField)
  return release === undefined ? result : Result.map(result, (prepared) => ({ ...prepared, release }))
}
