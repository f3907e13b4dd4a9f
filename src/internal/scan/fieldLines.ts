import type { Field } from "../../Fields.ts"
import * as lists from "../tuning/lists.ts"
import * as ascii from "./ascii.ts"
import * as common from "./commonNames.ts"
import type { Fault } from "./fault.ts"
import { isFramingField, TRANSFER_ENCODING } from "./fields.ts"
import { type FramingValues, roleOf } from "./framingValues.ts"
import type { Repairs } from "./repairs.ts"
import type { SectionText } from "./sectionText.ts"
import { decodeLatin1 } from "./text.ts"

const { COLON, isBlank, TOKEN } = ascii
const { COMMON_NAMES, lengthOf } = common
const { tuple } = lists

const COMMON_ROLES = /* @__PURE__ */ COMMON_NAMES.map(roleOf)

const KEPT_MARKS = 256

const unfold = (value: string, more: string): string =>
  value === "" || more === "" ? value + more : `${value} ${more}`

/**
 * The field lines of a head or of trailers (RFC 9112 section 5). It notes where names and values lie, relative to
 * `base`, so that they can all be cut from its text once the section is whole.
 */
export class FieldLines {
  count = 0
  /**
   * Four to a line: the start and end of the name and of the value. A common name has `~which` for its end, and a
   * continuation line has an empty name.
   */
  private marks: Array<number> = []
  private used = 0
  /** The index in `marks` of the field that a continuation line would extend, or -1. */
  private last = -1
  private readonly repairs: Repairs
  private readonly inTrailers: boolean

  constructor(repairs: Repairs, inTrailers: boolean) {
    this.repairs = repairs
    this.inTrailers = inTrailers
  }

  reset(): void {
    this.count = this.used = 0
    this.last = -1
  }

  /** Between sections, so that one huge head does not weigh on an idle connection. */
  shrink(): void {
    if (this.marks.length > KEPT_MARKS) this.marks = []
  }

  /** The line's CR or LF follows `to`, and stops every loop. `which` of the common names starts it, if that is known. */
  scan(bytes: Uint8Array, base: number, from: number, to: number, which: number): Fault | undefined {
    if (which === -1) return this.uncommon(bytes, base, from, to)
    this.field(bytes, base, from, ~which, from + lengthOf(which) + 1, to)
    return undefined
  }

  /** Whether the field being scanned frames a request. No policy repairs those: that is how requests are smuggled. */
  isInRequestFraming(bytes: Uint8Array, base: number): boolean {
    if (!this.repairs.isRequest || this.last === -1) return false
    const [from, to] = [this.marks[this.last], this.marks[this.last + 1]]
    if (to < 0) return isFramingField(COMMON_NAMES[~to])
    // Each fold asks again, so a long name must not be decoded.
    return to - from <= TRANSFER_ENCODING.length && isFramingField(decodeLatin1(bytes, base + from, base + to))
  }

  /** It adds those that have a role to `framing` on the way, which saves searching the list for each. */
  toFields(text: SectionText, framing: FramingValues | undefined): Array<Field> {
    const { marks, used } = this
    const fields = new Array<Field>(this.count)
    for (let i = 0, count = 0; i < used; count++) {
      const nameEnd = marks[i + 1]
      const name = nameEnd < 0 ? COMMON_NAMES[~nameEnd] : text.slice(marks[i], nameEnd)
      let value = text.slice(marks[i + 2], marks[i + 3])
      for (i += 4; i < used && marks[i] === marks[i + 1]; i += 4) {
        value = unfold(value, text.slice(marks[i + 2], marks[i + 3]))
      }
      fields[count] = tuple(name, value)
      framing?.add(nameEnd < 0 ? COMMON_ROLES[~nameEnd] : roleOf(name), value)
    }
    return fields
  }

  /** Where the line of the field with this index starts. It holds after `reset`, until the next scan. */
  startOf(index: number): number {
    const { marks } = this
    return marks.filter((mark, i) => i % 4 === 0 && mark !== marks[i + 1])[index] ?? 0
  }

  private uncommon(bytes: Uint8Array, base: number, from: number, to: number): Fault | undefined {
    let nameEnd = from
    while (TOKEN[bytes[nameEnd]] === 1) nameEnd++
    if (nameEnd === from || bytes[nameEnd] !== COLON) return this.irregular(bytes, base, from, nameEnd, to)
    this.field(bytes, base, from, nameEnd - base, nameEnd + 1, to)
    return undefined
  }

  /** A line that does not begin with a name and a colon. */
  private irregular(bytes: Uint8Array, base: number, from: number, nameEnd: number, to: number): Fault | undefined {
    if (isBlank(bytes[from])) return this.continuation(bytes, base, from, to)
    let colon = nameEnd
    while (isBlank(bytes[colon])) colon++
    if (nameEnd === from || bytes[colon] !== COLON) return this.invalid("expected a field name and a colon", nameEnd)
    this.field(bytes, base, from, nameEnd - base, colon + 1, to)
    if (this.repairs.allow("spaceBeforeColon")) return undefined
    return { reason: "a blank before the colon", at: nameEnd, leniency: "spaceBeforeColon" }
  }

  private continuation(bytes: Uint8Array, base: number, from: number, to: number): Fault | undefined {
    if (this.last === -1) return this.invalid("a continuation line with no field before it", from)
    if (this.isInRequestFraming(bytes, base)) return { reason: "a folded framing field", at: from }
    if (!this.repairs.allow("foldedField")) return { reason: "a folded field", at: from, leniency: "foldedField" }
    this.mark(bytes, base, from, from - base, from, to)
    return undefined
  }

  private invalid(reason: string, at: number): Fault | undefined {
    // In trailers, the skipped line could be the start line of the next message.
    if (this.inTrailers) return { reason, at }
    this.last = -1
    return this.repairs.allow("invalidFieldLine") ? undefined : { reason, at, leniency: "invalidFieldLine" }
  }

  private field(bytes: Uint8Array, base: number, name: number, endMark: number, value: number, valueEnd: number): void {
    this.count++
    this.last = this.used
    this.mark(bytes, base, name, endMark, value, valueEnd)
  }

  private mark(bytes: Uint8Array, base: number, name: number, endMark: number, value: number, valueEnd: number): void {
    while (isBlank(bytes[value])) value++
    while (valueEnd > value && isBlank(bytes[valueEnd - 1])) valueEnd--
    const { marks, used } = this
    marks[used] = name - base
    marks[used + 1] = endMark
    marks[used + 2] = value - base
    marks[used + 3] = valueEnd - base
    this.used = used + 4
  }
}
