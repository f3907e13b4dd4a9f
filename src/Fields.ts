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
import { checkFields } from "./internal/write/headWriter.ts"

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

/** Effect's `Headers`, which lower-case the names and join duplicates with commas. Read Set-Cookie with `getAll`. */
export const toHeaders = (self: Fields): EffectHeaders.Headers => EffectHeaders.fromInput(self)

/** One line for each of Effect's `Headers`. */
export const fromHeaders = (headers: EffectHeaders.Headers): Fields => Object.entries(headers)

/** The web's `Headers`. It fails for a field that `Encoder` would refuse to write. */
export const toWebHeaders = (self: Fields): Result.Result<Headers, InvalidMessage> => {
  const error = checkFields(self)
  return error ? Result.fail(error) : Result.succeed(new Headers(self.map(([name, value]) => [name, value])))
}

/** One line for each of the web's `Headers`, and one for each Set-Cookie. */
export const fromWebHeaders = (headers: Headers): Fields => {
  const fields: Array<Field> = []
  headers.forEach((value, name) => fields.push([name, value]))
  return fields
}
