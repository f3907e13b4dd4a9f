import type { Part } from "./decoder.ts"
import { NO_BYTES } from "./segments.ts"

const BLOCK = 16_384

/** Copies a run of tiny chunks into one piece. A block is only appended to, so the pieces stay valid. */
export class Joiner {
  private block = NO_BYTES
  private start = 0
  private end = 0

  add(bytes: Uint8Array, from: number, count: number, out: Array<Part>): void {
    if (this.end + count > this.block.length) {
      this.flush(out)
      this.block = new Uint8Array(BLOCK)
      this.start = this.end = 0
    }
    const { block, end } = this
    for (let i = 0; i < count; i++) block[end + i] = bytes[from + i]
    this.end = end + count
  }

  flush(out: Array<Part>): void {
    if (this.start < this.end) out.push(this.block.subarray(this.start, (this.start = this.end)))
  }
}
