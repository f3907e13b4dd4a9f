import { LimitExceeded, MalformedHead, MalformedTrailer, UnexpectedEnd } from "../../Errors.ts"
import type { Fields } from "../../Fields.ts"
import type { Head } from "../../Head.ts"
import * as ascii from "./ascii.ts"
import { type Fault, FieldLines } from "./fieldLines.ts"
import { bound, type Repairs } from "./repairs.ts"
import type { Segments } from "./segments.ts"
import { StartLine } from "./startLine.ts"
import { decodeLatin1 } from "./text.ts"

const { CR, DEL, LF, SP, TAB } = ascii

const BOM = [0xef, 0xbb, 0xbf]

/** How much of an offending line an error keeps. */
const KEPT_TEXT = 256

/**
 * Lines up to a blank one: a head, or trailers. It judges each line as soon as it is whole and resumes where it
 * stopped. It consumes nothing until the section is whole, so a read that is given up leaves the buffer at its start.
 */
export class SectionScanner<Malformed extends MalformedHead | MalformedTrailer> {
  readonly repairs: Repairs
  readonly fields: FieldLines
  /** Trailers have none. */
  private readonly startLine: StartLine | undefined
  private readonly limit: "head" | "trailers"
  private readonly maxBytes: number
  private readonly maxFields: number
  // Both are distances from the start of the section.
  private cursor = 0
  private lineStart = 0
  /** The control bytes seen in this line, other than tabs. A regular line has one: its CR. */
  private controls = 0

  static head(repairs: Repairs): SectionScanner<MalformedHead> {
    return new SectionScanner(repairs, "head")
  }

  static trailers(repairs: Repairs): SectionScanner<MalformedTrailer> {
    return new SectionScanner(repairs, "trailers")
  }

  private constructor(repairs: Repairs, section: "head" | "trailers") {
    this.repairs = repairs
    this.fields = new FieldLines(repairs, section === "trailers")
    this.startLine = section === "head" ? new StartLine() : undefined
    this.limit = section
    this.maxBytes = bound(repairs.policy.limits[section])
    this.maxFields = bound(repairs.policy.limits.fields)
  }

  get awaitsStartLine(): boolean {
    return this.startLine !== undefined && !this.startLine.found
  }

  /** After a scan that wanted more: whether the buffer holds only the blank lines that may precede a head. */
  isBetweenMessages(buffer: Segments): boolean {
    return this.awaitsStartLine && this.lineStart === buffer.length
  }

  /** True when the section is whole, false when it needs more bytes. */
  scan(buffer: Segments): boolean | Malformed | LimitExceeded {
    if (!buffer.ready()) return false
    do {
      const { bytes, start } = buffer
      const end = Math.min(buffer.end, start + this.maxBytes)
      let i = start + this.cursor
      const words = buffer.words()
      while ((i = skipPrintable(words, i, end)) < end) {
        const byte = bytes[i++]
        if (byte >= SP && byte !== DEL) continue
        if (byte === LF) {
          this.cursor = i - start
          const result = this.line(buffer, start + this.lineStart, i - 1)
          if (result !== false) return result
          this.lineStart = this.cursor
          this.controls = 0
        } else if (byte !== TAB) this.controls++
      }
      this.cursor = i - start
      if (this.cursor >= this.maxBytes) {
        return new LimitExceeded({ limit: this.limit, max: this.maxBytes, offset: buffer.offset + this.maxBytes })
      }
    } while (buffer.growByLine(this.maxBytes - this.cursor))
    return false
  }

  takeHead(buffer: Segments): Head {
    const text = this.takeText(buffer)
    const head = this.startLine!.toHead(text, this.fields.toFields(text), this.repairs.isRequest)
    this.startLine!.found = false
    this.cursor = this.lineStart = this.controls = 0
    this.fields.reset()
    return head
  }

  takeTrailers(buffer: Segments): Fields {
    return this.fields.toFields(this.takeText(buffer))
  }

  truncated(buffer: Segments): UnexpectedEnd {
    return new UnexpectedEnd({ part: this.limit, offset: buffer.received })
  }

  /** One string for the section, of which names and values are slices. */
  private takeText(buffer: Segments): string {
    return decodeLatin1(buffer.bytes, buffer.start, (buffer.start += this.cursor))
  }

  private line(buffer: Segments, from: number, lf: number): boolean | Malformed | LimitExceeded {
    const { bytes, start } = buffer
    const hasCr = lf > from && bytes[lf - 1] === CR
    const to = hasCr ? lf - 1 : lf
    const isLast = to === from && !this.awaitsStartLine

    let fault: Fault | undefined
    if (this.awaitsStartLine) fault = this.beforeFields(buffer, from, to)
    else if (!isLast) fault = this.fields.scan(bytes, start, from, to)
    // A fault that no leniency repairs comes first, so that an error never recommends one in vain.
    if (this.controls > (hasCr ? 1 : 0)) fault = graver(fault, this.controlBytes(bytes, start, from, to))
    if (!hasCr) fault ??= this.bareLf(lf)

    if (fault !== undefined) {
      const text = decodeLatin1(bytes, from, Math.min(to, from + KEPT_TEXT))
      const details = { reason: fault.reason, leniency: fault.leniency, text, offset: buffer.offset + fault.at - start }
      return (this.limit === "head" ? new MalformedHead(details) : new MalformedTrailer(details)) as Malformed
    }
    if (this.fields.count > this.maxFields) {
      return new LimitExceeded({ limit: "fields", max: this.maxFields, offset: buffer.offset + from - start })
    }
    return isLast
  }

  /** A start line, or a blank line before it (RFC 9112 section 2.2). */
  private beforeFields(buffer: Segments, from: number, to: number): Fault | undefined {
    const { bytes, start } = buffer
    const hasBom = bytes[from] === BOM[0] && bytes[from + 1] === BOM[1] && bytes[from + 2] === BOM[2]
    const skipsBom = hasBom && from === start && buffer.offset === 0
    const first = skipsBom ? from + BOM.length : from
    const isRefused = skipsBom && !this.repairs.allow("byteOrderMark")
    const fault = first === to ? undefined : this.startLine!.scan(bytes, start, first, to, this.repairs)
    return isRefused ? graver({ reason: "a byte order mark", at: from, leniency: "byteOrderMark" }, fault) : fault
  }

  private controlBytes(bytes: Uint8Array, base: number, from: number, to: number): Fault | undefined {
    let at = -1
    for (let i = from; i < to; i++) {
      const byte = bytes[i]
      // RFC 9110 section 5.5: other parsers end a line or a string at these.
      if (byte === 0 || byte === CR) return { reason: byte === 0 ? "a NUL byte" : "a CR without LF", at: i }
      if (at === -1 && (byte === DEL || (byte < SP && byte !== TAB))) at = i
    }
    if (this.fields.isInRequestFraming(bytes, base)) return { reason: "a control byte in a framing field", at }
    if (this.repairs.allow("controlByteInValue")) return undefined
    return { reason: "a control byte", at, leniency: "controlByteInValue" }
  }

  private bareLf(at: number): Fault | undefined {
    const leniency = this.limit === "head" ? "bareLfInHead" : "bareLfInChunk"
    return this.repairs.allow(leniency) ? undefined : { reason: "a line end without CR", at, leniency }
  }
}

/** Skips printable ASCII four bytes at a time. It may stop early, but never passes any other byte. */
const skipPrintable = (words: DataView, from: number, end: number): number => {
  let i = from
  for (; i + 4 <= end; i += 4) {
    const word = words.getInt32(i, true)
    // A byte below 0x20 or above 0x7E sets its own top bit in one of these two.
    const flags = ((word - 0x20202020) | (word + 0x01010101)) & 0x80808080
    if (flags !== 0) return i + ((31 - Math.clz32(flags & -flags)) >> 3)
  }
  return i
}

const graver = (first: Fault | undefined, second: Fault | undefined): Fault | undefined =>
  first === undefined || (first.leniency !== undefined && second !== undefined && second.leniency === undefined)
    ? second
    : first
