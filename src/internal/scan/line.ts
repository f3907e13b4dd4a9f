import * as Option from "effect/Option"
import * as Result from "effect/Result"
import type { LineOptions } from "../../ByteBuffer.ts"
import { LimitExceeded, UndecodableText } from "../../Errors.ts"
import * as ascii from "./ascii.ts"
import { bound } from "./repairs.ts"
import type { Segments } from "./segments.ts"
import { decodeLatin1 } from "./text.ts"

const { CR, LF } = ascii

/** As long as the longest head that is accepted by default. */
const DEFAULT_MAX_LENGTH = 262_144

/** The distance to the first LF among the next `reach` bytes, or -1. Bytes up to it end up in the window. */
const findLf = (buffer: Segments, reach: number): number => {
  let at = Math.max(0, buffer.searched - buffer.offset)
  do {
    const stop = Math.min(buffer.end - buffer.start, reach)
    while (at < stop && buffer.bytes[buffer.start + at] !== LF) at++
    buffer.searched = buffer.offset + at
    if (at < stop) return at
  } while (at < reach && buffer.growByLine(reach - at))
  return -1
}

/** A failure consumes nothing. */
export const readLine = (
  buffer: Segments,
  options: LineOptions | undefined
): Result.Result<Option.Option<string>, LimitExceeded | UndecodableText> => {
  if (!buffer.ready()) return Result.succeedNone
  const max = bound(options?.maxLength ?? DEFAULT_MAX_LENGTH)
  const lf = findLf(buffer, max + 2)
  const seen = lf === -1 ? Math.min(buffer.length, max + 2) : lf
  const isRemainder = lf === -1 && buffer.ended
  // A last CR is, or may yet become, part of the line end.
  const length = !isRemainder && seen > 0 && buffer.bytes[buffer.start + seen - 1] === CR ? seen - 1 : seen
  if (length > max) return Result.fail(new LimitExceeded({ limit: "line", max, offset: buffer.offset + max }))
  if (lf === -1 && !isRemainder) return Result.succeedNone

  const decoder = options?.decoder
  try {
    const line = decoder === undefined ? decodeLatin1(buffer.peek(length)) : decoder.decode(buffer.peek(length))
    buffer.start += isRemainder ? length : lf + 1
    return Result.succeedSome(line)
  } catch (cause) {
    return Result.fail(new UndecodableText({ charset: decoder?.encoding ?? "latin1", cause }))
  }
}
