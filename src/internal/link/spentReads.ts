// Frees the reads that a proxy had to copy, as soon as it has passed them on. Left to the garbage collector, they pile up
// by tens of megabytes. A freed array is empty, so a view that was overlooked could never show another connection's bytes.
import type { BodyState } from "../streams/body.ts"
import type { Transport } from "./transport.ts"

const NONE: ReadonlyArray<Uint8Array> = []

/** For the only reader that a body has had. */
export class SpentReads<E> {
  private readonly body: BodyState<E>
  private readonly transport: Transport
  /** Views of reads that hold nothing else which anyone wants. */
  private parts = NONE
  /** A request's first read may also hold the bodies of earlier requests. A pool's connection has one response at a time. */
  private isPastOthers: boolean

  constructor(body: BodyState<E>, transport: Transport) {
    this.body = body
    this.transport = transport
    this.isPastOthers = !body.settings.isRequest
  }

  /** `parts` go to the writer. Their reads are spent if they hold no more of this body, and no later message. */
  given(parts: ReadonlyArray<Uint8Array>): void {
    const { intake, isDecoded, source } = this.body
    const isCaughtUp = !isDecoded && intake.held === 0 && source.buffer.length === 0
    this.parts = isCaughtUp && this.isPastOthers ? parts : NONE
    this.isPastOthers ||= isCaughtUp
  }

  /** The system has taken all that the writer was given. */
  written(): void {
    for (const part of this.parts) this.transport.freeRead?.(part)
    this.parts = NONE
  }

  /** Under TLS or a tap, `written` never comes. So a quiet stream keeps only its latest read, as the source does anyway. */
  unwritten(): void {
    if (this.parts.length > 1) this.parts = this.parts.slice(-1)
  }
}
