// What a body has decoded ahead of its reader, in about the memory that it took on the wire.
import { type Extensions, isData, type Part, sizeOf } from "../scan/decoder.ts"
import { copy, NO_BYTES } from "../scan/segments.ts"

/** A view costs about a hundred bytes of heap, so once there are many, pieces below this size are copied together. */
const SMALL = 1024
const FEW = 8

/** Bounds the objects that one `take` makes out of the packed chunk starts. */
const MAX_PARTS = 1024

const isLost = (part: Part): boolean => isData(part) && part.length === 0

/** A queue of bytes. It is only appended to, so views of it stay valid. */
class Tape {
  private bytes = NO_BYTES
  private start = 0
  private end = 0

  get length(): number {
    return this.end - this.start
  }

  append(piece: Uint8Array): void {
    this.reserve(piece.length)
    copy(piece, 0, piece.length, this.bytes, this.end)
    this.end += piece.length
  }

  takeAll(): Uint8Array {
    return this.bytes.subarray(this.start, (this.start = this.end))
  }

  /** Seven bits a byte, low bits first. */
  writeNumber(value: number): void {
    this.reserve(8)
    for (; value >= 128; value = Math.floor(value / 128)) this.bytes[this.end++] = 128 + (value % 128)
    this.bytes[this.end++] = value
  }

  readNumber(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.start++]
      value += (byte % 128) * scale
      if (byte < 128) return value
    }
  }

  writeText(text: string | undefined): void {
    if (text === undefined) return this.writeNumber(0)
    this.writeNumber(text.length + 1)
    for (let i = 0; i < text.length; i++) this.writeNumber(text.charCodeAt(i))
  }

  readText(): string | undefined {
    const count = this.readNumber()
    if (count === 0) return undefined
    let text = ""
    for (let i = 1; i < count; i++) text += String.fromCharCode(this.readNumber())
    return text
  }

  private reserve(count: number): void {
    if (this.end + count <= this.bytes.length) return
    const { length } = this
    const grown = new Uint8Array(length + (length >>> 1) + count + 56)
    grown.set(this.takeAll())
    this.bytes = grown
    this.start = 0
    this.end = length
  }
}

export class Backlog {
  /** Parts that a reader took and did not use. They come first. */
  private returned: Array<Part> | undefined = undefined
  private pieces: Array<Uint8Array> = []
  private packedSize = 0
  /** Small pieces, which come after `pieces`. */
  private joined: Tape | undefined = undefined
  /** For each chunk start: the data since the one before, its size, and its extensions. */
  private starts: Tape | undefined = undefined
  /** The data after the last of `starts`. */
  private tail = 0

  /** The bytes of data. */
  get size(): number {
    return sizeOf(this.returned) + this.packedSize
  }

  get isEmpty(): boolean {
    return this.returned === undefined && this.packedSize === 0 && !this.starts?.length
  }

  /** Whether a piece's buffer has been detached. That shows as an empty piece, since none is added empty. */
  get hasLostPiece(): boolean {
    return this.pieces.some(isLost) || this.returned?.some(isLost) === true
  }

  add(part: Part): void {
    if (!isData(part)) return this.addStart(part.size, part.extensions)
    this.packedSize += part.length
    this.tail += part.length
    if (part.length < SMALL && (this.joined !== undefined || this.pieces.length >= FEW)) return this.join(part)
    this.seal()
    this.pieces.push(part)
  }

  /** Puts the parts of the latest `take` that were not used back in front. */
  putBack(parts: Array<Part>): void {
    this.returned = parts
  }

  /** The next parts. There are none only if nothing is left. */
  take(withChunkStarts: boolean): Array<Part> {
    const { returned } = this
    this.returned = undefined
    this.seal()
    // The reader may detach the tape's buffer, so nothing more is written to it.
    this.joined = undefined
    if (withChunkStarts) return returned ?? this.interleave()
    const { pieces } = this
    this.pieces = []
    this.starts = undefined
    this.packedSize = this.tail = 0
    return returned === undefined ? pieces : [...returned.filter(isData), ...pieces]
  }

  private addStart(size: number, extensions: Extensions): void {
    const starts = (this.starts ??= new Tape())
    starts.writeNumber(this.tail)
    starts.writeNumber(size)
    for (const [name, value] of extensions) {
      starts.writeText(name)
      starts.writeText(value)
    }
    starts.writeText(undefined)
    this.tail = 0
  }

  private join(piece: Uint8Array): void {
    if (this.joined === undefined) {
      this.joined = new Tape()
      // The small pieces before it go too, or they would keep their whole read alive beside the copy.
      let from = this.pieces.length
      while (from > 0 && this.pieces[from - 1].length < SMALL && !isLost(this.pieces[from - 1])) from--
      for (const earlier of this.pieces.splice(from)) this.joined.append(earlier)
    }
    this.joined.append(piece)
  }

  private seal(): void {
    if (this.joined?.length) this.pieces.push(this.joined.takeAll())
  }

  private interleave(): Array<Part> {
    const { pieces, starts } = this
    if (!starts?.length) return this.take(false)
    const parts: Array<Part> = []
    let used = 0
    while (starts.length > 0 && parts.length < MAX_PARTS) {
      let before = starts.readNumber()
      this.packedSize -= before
      while (before > 0 && pieces[used].length <= before) {
        before -= pieces[used].length
        parts.push(pieces[used++])
      }
      if (before > 0) {
        parts.push(pieces[used].subarray(0, before))
        pieces[used] = pieces[used].subarray(before)
      }
      const size = starts.readNumber()
      const extensions: Array<Extensions[number]> = []
      for (let name; (name = starts.readText()) !== undefined;) extensions.push([name, starts.readText()])
      parts.push({ _tag: "ChunkStart", size, extensions })
    }
    pieces.splice(0, used)
    return parts
  }
}
