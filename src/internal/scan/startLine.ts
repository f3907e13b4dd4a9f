import type { Fields } from "../../Fields.ts"
import type { Head, Version } from "../../Head.ts"
import * as ascii from "./ascii.ts"
import type { Fault } from "./fieldLines.ts"
import type { Repairs } from "./repairs.ts"
import { encodeLatin1 } from "./text.ts"

const { DEL, SP, TOKEN } = ascii

const VERSION_LENGTH = "HTTP/1.1".length

const NO_VERSION = "expected HTTP/1.0 or HTTP/1.1"

/** Four bytes as one number. */
const wordAt = (bytes: Uint8Array, at: number): number =>
  (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]

const [HTTP, SLASH_1_0, SLASH_1_1, ICY] = ["HTTP", "/1.0", "/1.1", "ICY "].map((text) => wordAt(encodeLatin1(text), 0))

/** Clears the bit that makes each of four letters lower case. */
const UPPER_CASE = ~0x20202020

/**
 * A request line or a status line (RFC 9112 sections 3 and 4). The line's CR or LF follows `to`, and stops every loop.
 * Positions are kept relative to `base`, the start of the head, because the head may move before it is whole.
 */
export class StartLine {
  /** The line has been scanned. */
  found = false
  private version: Version = "1.1"
  private status = 0
  private methodStart = 0
  private methodEnd = 0
  /** The target or the reason phrase. */
  private textStart = 0
  private textEnd = 0
  /** The first place that only `looseStartLine` accepts, or -1. */
  private looseAt = -1

  scan(bytes: Uint8Array, base: number, from: number, to: number, repairs: Repairs): Fault | undefined {
    this.found = true
    this.looseAt = -1
    const first = this.spaces(bytes, from, 0)
    const fault = repairs.isRequest ? this.request(bytes, base, first, to) : this.response(bytes, base, first, to)
    if (fault !== undefined || this.looseAt === -1 || repairs.allow("looseStartLine")) return fault
    return { reason: "loose spacing or spelling", at: this.looseAt, leniency: "looseStartLine" }
  }

  /** `text` is the whole head. */
  toHead(text: string, fields: Fields, isRequest: boolean): Head {
    const { status, version } = this
    const rest = text.slice(this.textStart, this.textEnd)
    return isRequest
      ? { _tag: "Request", method: text.slice(this.methodStart, this.methodEnd), target: rest, version, fields }
      : { _tag: "Response", status, reason: rest, version, fields }
  }

  private request(bytes: Uint8Array, base: number, from: number, to: number): Fault | undefined {
    let i = from
    while (TOKEN[bytes[i]] === 1) i++
    if (i === from || bytes[i] !== SP) return { reason: "expected a method and a space", at: i }
    this.methodStart = from - base
    this.methodEnd = i - base

    i = this.spaces(bytes, i, 1)
    this.textStart = i - base
    while (bytes[i] > SP && bytes[i] !== DEL) i++
    if (bytes[i] !== SP) return { reason: "expected a target, a space and a version", at: i }
    this.textEnd = i - base

    i = this.spaces(bytes, i, 1)
    if (!this.scanVersion(bytes, i, to)) return { reason: NO_VERSION, at: i }
    i = this.spaces(bytes, i + VERSION_LENGTH, 0)
    return i === to ? undefined : { reason: "expected the line to end after the version", at: i }
  }

  private response(bytes: Uint8Array, base: number, from: number, to: number): Fault | undefined {
    let i = from
    if (this.scanVersion(bytes, i, to)) i += VERSION_LENGTH
    else if (wordAt(bytes, i) === ICY) {
      this.loose(i)
      this.version = "1.0"
      i += "ICY".length
    } else return { reason: NO_VERSION, at: i }
    if (bytes[i] !== SP) return { reason: "expected a space after the version", at: i }

    const digits = (i = this.spaces(bytes, i, 1))
    this.status = 0
    while (i < digits + 3 && bytes[i] >= 0x30 && bytes[i] <= 0x39) this.status = this.status * 10 + bytes[i++] - 0x30
    if (this.status < 100 || (i < to && bytes[i] !== SP)) {
      return { reason: "expected a status code from 100 to 999", at: digits }
    }
    this.textStart = Math.min(i + 1, to) - base
    this.textEnd = to - base
    return undefined
  }

  private scanVersion(bytes: Uint8Array, at: number, to: number): boolean {
    if (at + VERSION_LENGTH > to) return false
    const name = wordAt(bytes, at)
    const number = wordAt(bytes, at + 4)
    if ((name & UPPER_CASE) !== HTTP || (number !== SLASH_1_1 && number !== SLASH_1_0)) return false
    if (name !== HTTP) this.loose(at)
    this.version = number === SLASH_1_1 ? "1.1" : "1.0"
    return true
  }

  /** Skips spaces, of which the grammar has `expected`. */
  private spaces(bytes: Uint8Array, from: number, expected: number): number {
    let i = from
    while (bytes[i] === SP) i++
    if (i - from > expected) this.loose(from + expected)
    return i
  }

  private loose(at: number): void {
    if (this.looseAt === -1) this.looseAt = at
  }
}
