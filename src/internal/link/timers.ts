// Time, for code that runs in no fiber.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"

export interface Timers {
  /** Monotonic milliseconds, so that setting the system's clock expires nothing. */
  now(): number
  /** Milliseconds since 1970. */
  date(): number
  /** Gives a function that cancels the call. A very long wait may end early, so `run` must look at `now`. */
  after(millis: number, run: () => void): () => void
}

/** A longer `setTimeout` fires at once. */
const MAX_DELAY = 2 ** 31 - 1

/** The host's own timers. They follow no test clock, and keep no process alive. */
export const realTimers: Timers = {
  now: () => performance.now(),
  date: () => Date.now(),
  after(millis, run) {
    const timer = setTimeout(run, Math.min(Math.max(1, Math.ceil(millis)), MAX_DELAY))
    ;(timer as { unref?(): unknown }).unref?.()
    return () => clearTimeout(timer)
  }
}

/** Timers on the app's `Clock`. */
export const clockTimers = (context: Context.Context<never>): Timers => {
  const clock = Context.get(context, Clock.Clock)
  return {
    now: () => Number(clock.monotonicTimeNanosUnsafe()) / 1e6,
    date: () => clock.currentTimeMillisUnsafe(),
    after(millis, run) {
      // At least a millisecond, because a sleep of zero may return before this does.
      const fiber = Effect.runForkWith(context)(Effect.map(Effect.sleep(Math.max(1, Math.ceil(millis))), run))
      return () => fiber.interruptUnsafe()
    }
  }
}

export const toMillis = (input: Duration.Input | undefined, fallback: number): number =>
  input === undefined ? fallback : Duration.toMillis(Duration.fromInputUnsafe(input))
