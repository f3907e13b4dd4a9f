// Time, for code that runs in no fiber.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import type { Share } from "../tuning/sharedTimers.ts"

export interface Timers {
  /** Monotonic milliseconds, so that setting the system's clock expires nothing. */
  now(): number
  /** Milliseconds since 1970. */
  date(): number
  /**
   * Calls `run` after `millis`, and returns a function that cancels the call. `run` must compare its deadlines with the
   * time that it gets, because a very long wait may end early.
   */
  after(millis: number, run: (time: number) => void): () => void
  /** Only a server has enough alarms for them to share timers. */
  readonly share?: Share
}

/** Calls `task` once the event loop has polled its sockets, and the connections have heard what that brought. */
export type AfterPoll = (task: () => void) => void

/** A longer `setTimeout` fires at once. */
const MAX_DELAY = 2 ** 31 - 1

/** A timer that is later than this has been held up by a blocked event loop, or by a frozen process. */
const STALL_MILLIS = 50

/** The host's own timers. They follow no test clock, and keep no process alive. */
export const realTimers: Timers = {
  now: () => performance.now(),
  date: () => Date.now(),
  after(millis, run) {
    const timer = setTimeout(ring, Math.min(Math.max(1, Math.ceil(millis)), MAX_DELAY), run)
    ;(timer as { unref?(): unknown }).unref?.()
    return () => clearTimeout(timer)
  }
}

const ring = (run: (time: number) => void): void => run(performance.now())

/** Timers on the app's `Clock`. */
export const clockTimers = (context: Context.Context<never>): Timers => {
  const clock = Context.get(context, Clock.Clock)
  const now = (): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6
  return {
    now,
    date: () => clock.currentTimeMillisUnsafe(),
    after(millis, run) {
      // At least a millisecond, because a sleep of zero may return before this does.
      const slept = Effect.sleep(Math.max(1, Math.ceil(millis)))
      // Fake timers end Effect's sleep without moving its monotonic time.
      const due = now() + millis
      const fiber = Effect.runForkWith(context)(Effect.map(slept, () => run(Math.max(now(), due))))
      return () => fiber.interruptUnsafe()
    }
  }
}

/**
 * Timers for a peer's deadlines, which never blame the peer for a stall of ours. A timer that has fired waits for the
 * next poll of the sockets, so that bytes which had already arrived count. One that fired late first waits as long again
 * as it was late, since the peer may have been waiting for us, as in a handshake.
 */
export const fairTimers = (timers: Timers, afterPoll: AfterPoll): Timers => ({
  ...timers,
  after(millis, run) {
    let due = timers.now() + millis
    let cancel: (() => void) | undefined = constVoid
    const rang = (time: number): void => {
      const grace = Math.min(time - due, millis)
      due = Infinity
      if (grace > STALL_MILLIS) cancel = timers.after(grace, rang)
      else afterPoll(() => cancel && run(time))
    }
    if (millis > 0) cancel = timers.after(millis, rang)
    else rang(timers.now())
    return () => {
      cancel?.()
      cancel = undefined
    }
  }
})

/** For transports without a turn. A yield resumes from `setImmediate` where there is one, and so after a poll. */
export const afterYield =
  (context: Context.Context<never>): AfterPoll =>
  (task) =>
    void Effect.runForkWith(context)(Effect.map(Effect.yieldNow, task))

export const sleepOn = (timers: Timers, millis: number): Effect.Effect<void> =>
  millis === Infinity
    ? Effect.never
    : Effect.callback((resume) => Effect.sync(timers.after(millis, () => resume(Effect.void))))

/** The context with a `Clock` that sleeps on `fairTimers`, so that `Effect.timeout` in it is fair to a peer too. */
export const withFairClock = (context: Context.Context<never>, afterPoll: AfterPoll): Context.Context<never> => {
  const clock = Context.get(context, Clock.Clock)
  const timers = fairTimers(clockTimers(context), afterPoll)
  const sleep = (duration: Duration.Duration): Effect.Effect<void> => sleepOn(timers, Duration.toMillis(duration))
  return Context.add(context, Clock.Clock, {
    currentTimeMillis: clock.currentTimeMillis,
    currentTimeNanos: clock.currentTimeNanos,
    monotonicTimeNanos: clock.monotonicTimeNanos,
    currentTimeMillisUnsafe: () => clock.currentTimeMillisUnsafe(),
    currentTimeNanosUnsafe: () => clock.currentTimeNanosUnsafe(),
    monotonicTimeNanosUnsafe: () => clock.monotonicTimeNanosUnsafe(),
    sleep
  })
}
