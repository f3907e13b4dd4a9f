// Fields in their order and letter case, carried through middleware that knows only Effect's `Headers`.
import type { Headers } from "effect/http/Headers"
import type { Field, Fields } from "../../Fields.ts"
import { lowerCase } from "../scan/ascii.ts"

export interface Spelling {
  readonly fields: Fields
  /** The same fields as middleware was shown them. */
  readonly shown: Headers
}

/** Untyped callers pass numbers and lists, which node:http takes. */
export const addLines = (fields: Array<Field>, name: string, value: unknown): void => {
  if (typeof value === "string") fields.push([name, value])
  else for (const item of [value ?? []].flat()) fields.push([name, String(item)])
}

export const linesOf = (headers: Headers): Fields => {
  const fields: Array<Field> = []
  for (const name in headers) addLines(fields, name, headers[name])
  return fields
}

/** The spelled fields, with what middleware has changed on the way from `shown` to `now`. Changed fields go last. */
export const respell = ({ fields, shown }: Spelling, now: Headers): Fields => {
  if (now === shown) return fields
  const isKept = (field: Field): boolean => {
    const name = lowerCase(field[0])
    return now[name] === shown[name]
  }
  const result = fields.filter(isKept)
  for (const name in now) if (now[name] !== shown[name]) addLines(result, name, now[name])
  return result
}
