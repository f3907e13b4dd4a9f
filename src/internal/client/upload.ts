import type * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Stream from "effect/Stream"
import type { TransportError } from "../../Connection.ts"
import type { Link } from "../link/link.ts"
import type { Prepared } from "./prepare.ts"

/** RFC 9110 section 10.1.1: a server may never send the 100, so the body goes anyway after this. */
const CONTINUE_MILLIS = 1000

/** How long a response may still arrive after a write has failed. */
const LAST_WORDS_MILLIS = 250

export interface UploadListener {
  /** The state has left "running". */
  uploadEnded(): void
  /** A write failed a moment ago. */
  writeFailed(cause: Cause.Cause<TransportError>): void
}

/**
 * Writes a request in a fiber of its own, because a server may answer before it has the whole request, and a reset
 * would discard an answer that had not been read.
 */
export class Upload {
  state: "waiting" | "running" | "sent" | "given up" = "waiting"
  /** The failure of the request's own body. */
  bodyFailure: Cause.Cause<unknown> | undefined = undefined
  private fiber: Fiber.Fiber<void> | undefined = undefined
  /** Closed while the body waits for a 100. */
  private readonly gate: Latch.Latch | undefined
  private readonly request: Prepared

  constructor(request: Prepared) {
    this.request = request
    this.gate = request.expectsContinue && request.rest !== undefined ? Latch.makeUnsafe() : undefined
  }

  start(link: Link, context: Context.Context<never>, listener: UploadListener): void {
    const { gate, request } = this
    let writeFailure: Cause.Cause<TransportError> | undefined
    const write = (pieces: ReadonlyArray<Uint8Array>): Effect.Effect<void, TransportError> =>
      Effect.catchCause(link.write(pieces), (cause) => Effect.failCause((writeFailure = cause)))

    let sending: Effect.Effect<unknown, unknown, unknown> = write(request.first)
    if (gate !== undefined) {
      sending = Effect.andThen(
        sending,
        Effect.timeoutOrElse(gate.await, { duration: CONTINUE_MILLIS, orElse: () => gate.open })
      )
    }
    if (request.rest !== undefined) sending = Effect.andThen(sending, Stream.runForEachArray(request.rest, write))

    const reported = Effect.matchCauseEffect(sending, {
      onSuccess: () => {
        this.state = "sent"
        listener.uploadEnded()
        return Effect.void
      },
      onFailure: (cause) => {
        this.state = "given up"
        if (writeFailure === undefined) this.bodyFailure = cause
        listener.uploadEnded()
        if (writeFailure === undefined) return Effect.void
        return Effect.map(Effect.sleep(LAST_WORDS_MILLIS), () => listener.writeFailed(writeFailure!))
      }
    })
    this.state = "running"
    this.fiber = Effect.runForkWith(context)(reported as Effect.Effect<void>)
  }

  awaitEnd(): Effect.Effect<unknown> {
    return this.fiber === undefined ? Effect.void : Fiber.await(this.fiber)
  }

  /** The server has sent a 100. */
  proceed(): void {
    this.gate?.openUnsafe()
  }

  /** The server has answered. If it decided without the body, it cannot know whether that will still come. */
  answered(): void {
    if (this.gate !== undefined && !Latch.isOpen(this.gate)) this.stop()
  }

  stop(): void {
    if (this.state === "running") this.state = "given up"
    this.fiber?.interruptUnsafe()
  }
}
