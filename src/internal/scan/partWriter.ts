import type { Part } from "./decoder.ts"
import { NO_BYTES } from "./segments.ts"

const BLOCK = 16_384

/** Setting an array's length costs as much as growing it for this many parts. */
const WORTH_RESERVING = 48

const CLOSED: Array<Part> = []

/** Appends the parts of one read to a list, between `open` and `close`. */
export class PartWriter {
  private parts = CLOSED
  private count = 0
  /** Where tiny chunks are joined. It is only appended to, so the pieces stay valid. */
  private block = NO_BYTES
  private start = 0
  private end = 0

  /** Growing the list step by step would take a quarter of the time of decoding small chunks. */
  open(parts: Array<Part>, expected: number): void {
    this.parts = parts
    this.count = parts.length
    if (expected >= WORTH_RESERVING) parts.length += expected
  }

  add(part: Part): void {
    if (this.start < this.end) this.flush()
    this.parts[this.count++] = part
  }

  /** Copies data onto the end of the piece that is being joined. */
  join(bytes: Uint8Array, from: number, count: number): void {
    if (this.end + count > this.block.length) {
      this.flush()
      this.block = new Uint8Array(BLOCK)
      this.start = this.end = 0
    }
    const { block, end } = this
    for (let i = 0; i < count; i++) block[end + i] = bytes[from + i]
    this.end = end + count
  }

  close(): void {
    this.flush()
    if (this.parts.length > this.count) this.parts.length = this.count
    this.parts = CLOSED
  }

  private flush(): void {
    if (this.start < this.end) this.parts[this.count++] = this.block.subarray(this.start, (this.start = this.end))
  }
}
