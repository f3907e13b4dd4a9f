import { LimitExceeded, MalformedChunk, type MalformedTrailer, UnexpectedEnd } from "../../Errors.ts"
import type { Fields } from "../../Fields.ts"
import type { Leniency } from "../../Policy.ts"
import { CR, LF } from "./ascii.ts"
import {
  AFTER_BLANK,
  AFTER_NAME,
  DATA,
  DATA_CR,
  DATA_LF,
  DONE,
  expectation,
  HEX,
  INVALID,
  LINE_LF,
  NEXT,
  parseExtensions,
  SIZE,
  SIZE_START,
  TRAILERS
} from "./chunkGrammar.ts"
import { bodyTooLarge, type DecodeError, type Decoder, type Part } from "./decoder.ts"
import { bound, type Repairs } from "./repairs.ts"
import { SectionScanner } from "./sectionScanner.ts"
import type { Segments } from "./segments.ts"

/** A size line is free up to this many bytes plus its chunk's size. That covers padding, and signatures. */
const LINE_ALLOWANCE = 32

/** Bounds the memory of one step when a huge array of tiny chunks is buffered. */
const MAX_PARTS = 4096

export class ChunkedDecoder implements Decoder {
  trailers: Fields = []
  private state = SIZE_START
  /** The size being read, and then the data left in the chunk. */
  private size = 0
  private total = 0
  private lineLength = 0
  private overhead = 0
  private extensions = ""
  private trailerScanner: SectionScanner<MalformedTrailer> | undefined = undefined
  private readonly granted: Repairs
  private readonly maxLine: number
  private readonly maxOverhead: number
  private readonly maxBytes: number

  constructor(repairs: Repairs) {
    const { limits } = repairs.policy
    this.granted = repairs
    this.maxLine = bound(limits.chunkLine)
    this.maxOverhead = bound(limits.chunkOverhead)
    this.maxBytes = bound(limits.body)
  }

  get done(): boolean {
    return this.state === DONE
  }

  get remaining(): number {
    return this.state === DATA ? this.size : 0
  }

  get repairs(): ReadonlyArray<Leniency> {
    return this.granted.used
  }

  decode(buffer: Segments, out: Array<Part> | undefined, withChunkStarts: boolean): DecodeError | undefined {
    while (this.state < TRAILERS && buffer.ready()) {
      const error = this.chunks(buffer, out, withChunkStarts)
      if (error !== undefined || (out !== undefined && out.length >= MAX_PARTS)) return error
    }
    if (this.state !== TRAILERS) return undefined
    const scanner = (this.trailerScanner ??= SectionScanner.trailers(this.granted))
    const result = scanner.scan(buffer)
    if (result !== true) return result || undefined
    this.trailers = scanner.takeTrailers(buffer)
    this.state = DONE
    return undefined
  }

  finish(buffer: Segments): DecodeError | undefined {
    const offset = buffer.received
    if (this.state !== TRAILERS) {
      return new UnexpectedEnd({ part: "chunk", missing: this.remaining || undefined, offset })
    }
    if (buffer.length > 0) return new UnexpectedEnd({ part: "trailers", offset })
    if (!this.granted.allow("missingFinalCrlf")) {
      return new UnexpectedEnd({ part: "trailers", offset, leniency: "missingFinalCrlf" })
    }
    this.state = DONE
    return undefined
  }

  /** Runs the table over the buffer's window. */
  private chunks(buffer: Segments, out: Array<Part> | undefined, withChunkStarts: boolean): DecodeError | undefined {
    const { bytes, end } = buffer
    let { lineLength, size, state } = this
    let i = buffer.start
    while (i < end && state !== TRAILERS) {
      if (state === DATA) {
        const count = Math.min(size, end - i)
        out?.push(buffer.view(i, i + count))
        i += count
        size -= count
        if (size === 0) state = DATA_CR
        if (out !== undefined && out.length >= MAX_PARTS) break
        continue
      }

      const byte = bytes[i]
      let next = NEXT[(state << 8) | byte]
      if (state < DATA && ++lineLength > this.maxLine) return tooLong(buffer, i, "chunkLine", this.maxLine)
      if (next === SIZE) {
        size = size * 16 + HEX[byte]
        if (size > Number.MAX_SAFE_INTEGER) return malformed(buffer, i, "expected a size below 2^53")
      } else if (next === INVALID) {
        return malformed(buffer, i, expectation(state))
      } else if (byte === CR || byte === LF) {
        if ((state === AFTER_BLANK || state === AFTER_NAME) && !this.granted.allow("spaceAfterChunkSize")) {
          return malformed(buffer, i, "expected an extension after the blank", "spaceAfterChunkSize")
        }
        if (byte === LF && state !== LINE_LF && state !== DATA_LF && !this.granted.allow("bareLfInChunk")) {
          return malformed(buffer, i, "expected CR before LF", "bareLfInChunk")
        }
        if (next === DATA) {
          this.overhead = Math.max(0, this.overhead + lineLength - LINE_ALLOWANCE - size)
          if (this.overhead > this.maxOverhead) return tooLong(buffer, i, "chunkOverhead", this.maxOverhead)
          if ((this.total += size) > this.maxBytes) return bodyTooLarge(this.maxBytes)
          if (withChunkStarts) out?.push({ _tag: "ChunkStart", size, extensions: parseExtensions(this.extensions) })
          this.extensions = ""
          lineLength = 0
          if (size === 0) next = TRAILERS
        }
      } else if (withChunkStarts) {
        this.extensions += String.fromCharCode(byte)
      }
      state = next
      i++
    }
    buffer.start = i
    this.state = state
    this.size = size
    this.lineLength = lineLength
    return undefined
  }
}

const offsetOf = (buffer: Segments, index: number): number => buffer.offset + index - buffer.start

/** Names one byte, not its line: how much of the line has arrived depends on the reads. */
const malformed = (buffer: Segments, index: number, reason: string, leniency?: Leniency): MalformedChunk =>
  new MalformedChunk({
    reason,
    leniency,
    text: String.fromCharCode(buffer.bytes[index]),
    offset: offsetOf(buffer, index)
  })

const tooLong = (buffer: Segments, index: number, limit: "chunkLine" | "chunkOverhead", max: number): LimitExceeded =>
  new LimitExceeded({ limit, max, offset: offsetOf(buffer, index) })
