import { decodeLatin1 } from "../internal/scan/text.ts"

/** More than the longest head, so the line of any error is still there. */
const KEPT_BYTES = 1_048_576

/** How much of a long line is shown on each side of the fault. */
const CONTEXT = 60

/** The last stretch of the input, kept so that a failure can show its line although the input is streamed. */
export class Recent {
  private readonly reads: Array<Uint8Array> = []
  private start = 0
  private end = 0

  add(read: Uint8Array): void {
    this.reads.push(read)
    this.end += read.length
    while (this.end - this.start - this.reads[0].length >= KEPT_BYTES) this.start += this.reads.shift()!.length
  }

  /** What is kept of the bytes between two offsets, one code point per byte. */
  text(from: number, to: number): string {
    let text = ""
    let at = this.start
    for (const read of this.reads) {
      if (at < to && at + read.length > from) text += decodeLatin1(read.subarray(Math.max(0, from - at), to - at))
      at += read.length
    }
    return text
  }

  lineAt(offset: number): { readonly text: string; readonly column: number } | undefined {
    const before = this.text(offset - CONTEXT, offset).replace(/^.*\n/s, "")
    const after = this.text(offset, offset + CONTEXT).replace(/(?<=.)\r?\n.*$|(?<=^\n).*$/s, "")
    return before + after === "" ? undefined : { text: before + after, column: before.length }
  }
}
