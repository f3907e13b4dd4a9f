// The answers of Apache HttpCore 4.0's length strategies. Each looks at the first Transfer-Encoding line only.
import * as Result from "effect/Result"
import {
  ChunkedNotAllowed,
  InvalidContentLength,
  MisplacedChunked,
  MultipleContentLengths,
  UnsupportedTransferEncoding
} from "../../Errors.ts"
import type { Framing, FramingHead } from "../../Framing.ts"
import { isNamed, lowerCase, parseDecimal, trimBlanks } from "./ascii.ts"
import { CONTENT_LENGTH, TRANSFER_ENCODING, valuesOf } from "./fields.ts"

const firstEncoding = (head: FramingHead): string | undefined =>
  valuesOf(head.fields, TRANSFER_ENCODING).map(trimBlanks)[0]

const parseSigned = (value: string): number | undefined => {
  const text = trimBlanks(value)
  if (!text.startsWith("-")) return parseDecimal(text)
  const magnitude = parseDecimal(text.slice(1))
  return magnitude === undefined ? undefined : 0 - magnitude
}

/** The coding names of a list, without their parameters. A comma in a quoted parameter separates nothing. */
const codingNames = (value: string): Array<string> =>
  lowerCase(value)
    .replace(/"(?:[^"\\]|\\.?)*"?/gs, '""')
    .split(",")
    .map((member) => trimBlanks(member.split(/[;=]/, 1)[0]))
    .filter((name) => name !== "")

export const strict = (
  head: FramingHead
): Result.Result<Framing, UnsupportedTransferEncoding | ChunkedNotAllowed | InvalidContentLength> => {
  const encoding = firstEncoding(head)
  if (encoding !== undefined) {
    if (isNamed(encoding, "identity")) return Result.succeed({ _tag: "UntilClose", codings: [] })
    if (!isNamed(encoding, "chunked")) return Result.fail(new UnsupportedTransferEncoding({ value: encoding }))
    if (head.version === "1.0") return Result.fail(new ChunkedNotAllowed({ value: encoding }))
    return Result.succeed({ _tag: "Chunked", codings: [] })
  }
  const [value] = valuesOf(head.fields, CONTENT_LENGTH)
  if (value === undefined) return Result.succeed({ _tag: "UntilClose", codings: [] })
  const length = parseSigned(value)
  return length === undefined || length < 0
    ? Result.fail(new InvalidContentLength({ value }))
    : Result.succeed({ _tag: "Length", length })
}

export const lax = (head: FramingHead): Result.Result<Framing, never> => {
  const encoding = firstEncoding(head)
  if (encoding !== undefined) {
    const names = codingNames(encoding)
    const isChunked = names.at(-1) === "chunked"
    const codings = (isChunked ? names.slice(0, -1) : names).filter((name) => name !== "identity")
    return Result.succeed({ _tag: isChunked ? "Chunked" : "UntilClose", codings })
  }
  const length = valuesOf(head.fields, CONTENT_LENGTH)
    .map(parseSigned)
    .findLast((parsed) => parsed !== undefined)
  return Result.succeed(
    length === undefined || length < 0 ? { _tag: "UntilClose", codings: [] } : { _tag: "Length", length }
  )
}

export const checkedLax = (
  head: FramingHead
): Result.Result<
  Framing,
  UnsupportedTransferEncoding | MisplacedChunked | InvalidContentLength | MultipleContentLengths
> => {
  const encoding = firstEncoding(head)
  if (encoding !== undefined) {
    const names = codingNames(encoding)
    if (names.some((name) => name !== "chunked" && name !== "identity")) {
      return Result.fail(new UnsupportedTransferEncoding({ value: encoding }))
    }
    if (names.at(-1) !== "chunked" && !isNamed(encoding, "identity")) {
      return Result.fail(new MisplacedChunked({ value: encoding }))
    }
  } else {
    const lengths = valuesOf(head.fields, CONTENT_LENGTH)
    const value = lengths.join(", ")
    if (lengths.length > 1) return Result.fail(new MultipleContentLengths({ value }))
    if (lengths.length === 1 && parseSigned(value) === undefined) {
      return Result.fail(new InvalidContentLength({ value }))
    }
  }
  return lax(head)
}
