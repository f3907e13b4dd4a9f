// Tells an operator why a request or a connection was refused: in the log, and through `onRefusal`.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { isSocketError } from "effect/socket/Socket"
import type { Refusal, ServeOptions } from "../../Connection.ts"
import * as Errors from "../../Errors.ts"
import { isolation } from "./isolation.ts"
import { Roster } from "../tuning/roster.ts"

/** While this many calls of the hook are running, it is not told of further refusals, so a flood cannot pile them up. */
const MAX_RUNNING = 256

/** How what is no HTTP/1 at all begins, as a `MalformedHead` quotes it. A version 2 PROXY header has blank lines first. */
const MISTAKES: ReadonlyArray<readonly [start: string, reason: string]> = [
  ["\x16", "a TLS handshake on a port that expects plain HTTP"],
  ["PRI * HTTP/2", "an HTTP/2 preface, where only HTTP/1 is served"],
  ["PROXY ", "a PROXY header, which needs the proxyProtocol option"]
]

const PROXY_V2_OFFSET = 4

const named = (error: Errors.MalformedHead): Errors.MalformedHead => {
  const { offset, text } = error
  const start = text === "\0" && offset === PROXY_V2_OFFSET ? "PROXY " : text
  const reason = MISTAKES.find(([prefix]) => start.startsWith(prefix))?.[1]
  return reason === undefined ? error : new Errors.MalformedHead({ reason, text, offset })
}

/** The failure of a strategy of the app's own can be anything, so it goes inside one of ours. */
const typed = (cause: unknown): Refusal["error"] => {
  const type: unknown = cause instanceof Error && Errors[(cause as Refusal["error"])._tag as keyof typeof Errors]
  if (isSocketError(cause) || (typeof type === "function" && cause instanceof type)) return cause as Refusal["error"]
  return new Errors.ConnectionClosed({ reason: "the policy's strategy refused a request", cause })
}

export class Reporter {
  private readonly hook: ServeOptions["onRefusal"]
  private readonly context: Context.Context<never>
  private readonly isolate = isolation()
  private readonly running = new Roster<Fiber.Fiber<unknown>>()
  private count = 0

  constructor(hook: ServeOptions["onRefusal"], context: Context.Context<never>) {
    this.hook = hook
    this.context = context
  }

  report(status: number | undefined, cause: unknown, remoteAddress: string | undefined): void {
    const { hook } = this
    // Without a status it is the fault of a PROXY header, which names itself.
    const error = cause instanceof Errors.MalformedHead && status !== undefined ? named(cause) : typed(cause)
    const logged = Effect.annotateLogs(
      Effect.logDebug(`${status === undefined ? "Dropped a connection" : "Refused a request"}: ${error.message}`),
      { "error.type": error._tag, "client.address": remoteAddress, "http.status": status }
    )
    this.fork(logged)
    if (hook === undefined || this.count === MAX_RUNNING) return
    const told = Effect.catchCause(
      Effect.suspend(() => hook({ status, error, remoteAddress })),
      (failure) => (Cause.hasInterruptsOnly(failure) ? Effect.void : Effect.logError("onRefusal failed", failure))
    )
    this.count++
    const fiber = this.fork(told)
    const place = this.running.add(fiber)
    fiber.addObserver(() => place.leave() && this.count--)
  }

  /** Gives the calls that are still running `grace` to end, and then interrupts them. */
  close(grace: Effect.Effect<void>): Effect.Effect<void> {
    return Effect.suspend(() => {
      const fibers = this.running.items()
      if (fibers.length === 0) return Effect.void
      return Effect.andThen(Effect.raceFirst(Fiber.awaitAll(fibers), grace), Fiber.interruptAll(fibers))
    })
  }

  private fork(effect: Effect.Effect<unknown>): Fiber.Fiber<unknown> {
    return this.isolate(() => Effect.runForkWith(this.context)(effect))
  }
}
