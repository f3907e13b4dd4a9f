/**
 * Look-ups and conversions for the fields of a head or of trailers. Names match without regard to ASCII case.
 */
import { dual } from "effect/Function"
import * as EffectHeaders from "effect/http/Headers"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import type { InvalidMessage } from "./Errors.ts"
import { lowerCase } from "./internal/scan/ascii.ts"
import { listOf, valuesOf } from "./internal/scan/fields.ts"
import { checkWebFields } from "./internal/write/headWriter.ts"
import * as hopByHop from "./internal/write/hopByHop.ts"

/** One field line. */
export type Field = readonly [name: string, value: string]

/** Field lines in wire order and letter case, with duplicates kept. */
export type Fields = ReadonlyArray<Field>

/**
 * The value of the first line with this name.
 *
 * ```ts
 * import { Fields } from "effect-http1"
 *
 * Fields.get([["Host", "a.test"]], "host") // Option.some("a.test")
 * ```
 */
export const get: {
  (name: string): (self: Fields) => Option.Option<string>
  (self: Fields, name: string): Option.Option<string>
} = /* @__PURE__ */ dual(2, (self: Fields, name: string) => Option.fromUndefinedOr(getAll(self, name)[0]))

/** The values of all lines with this name. */
export const getAll: {
  (name: string): (self: Fields) => Array<string>
  (self: Fields, name: string): Array<string>
} = /* @__PURE__ */ dual(2, (self: Fields, name: string) => valuesOf(self, lowerCase(name)))

/** Whether a line has this name. */
export const has: {
  (name: string): (self: Fields) => boolean
  (self: Fields, name: string): boolean
} = /* @__PURE__ */ dual(2, (self: Fields, name: string) => getAll(self, name).length > 0)

/** The members of a list of tokens, such as Connection, over all its lines and in lower case. */
export const tokens: {
  (name: string): (self: Fields) => Array<string>
  (self: Fields, name: string): Array<string>
} = /* @__PURE__ */ dual(2, (self: Fields, name: string) => listOf(self, lowerCase(name)))

/** The fields without the lines that have one of these names. */
export const remove: {
  (names: ReadonlyArray<string>): (self: Fields) => Fields
  (self: Fields, names: ReadonlyArray<string>): Fields
} = /* @__PURE__ */ dual(2, (self: Fields, names: ReadonlyArray<string>) => {
  const unwanted = new Set(names.map(lowerCase))
  return self.filter(([name]) => !unwanted.has(lowerCase(name)))
})

/**
 * The fields that a proxy may pass on: without Connection, the fields that it names, and those that always describe one
 * hop, Transfer-Encoding among them (RFC 9110 section 7.6.1). For trailers, give the fields of their head too.
 */
export const endToEnd = (self: Fields, options?: { readonly head?: Fields | undefined }): Fields =>
  hopByHop.endToEnd(self, options?.head ?? self)

/** Effect's `Headers`: names in lower case, and repeats joined by ", ", or by "; " for Cookie. Read Set-Cookie with `getAll`. */
export const toHeaders = (self: Fields): EffectHeaders.Headers => {
  const headers = EffectHeaders.fromInput(self)
  const cookies = valuesOf(self, "cookie")
  // RFC 6265 section 5.4: a comma would be part of a cookie's value.
  return cookies.length > 1 ? EffectHeaders.set(headers, "cookie", cookies.join("; ")) : headers
}

/** One line for each of Effect's `Headers`. */
export const fromHeaders = (headers: EffectHeaders.Headers): Fields => Object.entries(headers)

/** The web's `Headers`. It fails for a name that is no token, and for a value with CR, LF, NUL or a code point above 0xFF. */
export const toWebHeaders = (self: Fields): Result.Result<Headers, InvalidMessage> => {
  const error = checkWebFields(self)
  return error ? Result.fail(error) : Result.succeed(new Headers(self.map(([name, value]) => [name, value])))
}

/** One line for each of the web's `Headers`, and one for each Set-Cookie. */
export const fromWebHeaders = (headers: Headers): Fields => {
  const fields: Array<Field> = []
  headers.forEach((value, name) => fields.push([name, value]))
  return fields
}
