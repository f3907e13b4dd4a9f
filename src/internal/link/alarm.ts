import type { Booking } from "../tuning/sharedTimers.ts"
import type { Timers } from "./timers.ts"

/** The owner of some deadlines. */
export interface Sleeper {
  /** Deals with the deadlines that have passed, and returns the time of the next one, or `Infinity`. */
  expire(now: number): number
}

/**
 * One timer for all the deadlines of a sleeper, set for the earliest. Postponing or dropping a deadline does not touch
 * the timer: that rings early, and the sleeper then names its next deadline.
 */
export class Alarm {
  private at = Infinity
  private booking: Booking | undefined = undefined
  private readonly timers: Timers
  private readonly sleeper: Sleeper

  constructor(timers: Timers, sleeper: Sleeper) {
    this.timers = timers
    this.sleeper = sleeper
  }

  /** Makes sure that the alarm rings at `at` or sooner. */
  ringBy(at: number): void {
    const { timers } = this
    if (at >= this.at) return
    this.stop()
    this.at = at
    this.booking = timers.share?.(this, at) ?? { cancel: timers.after(at - timers.now(), (time) => this.ring(time)) }
  }

  ring(time: number): void {
    this.at = Infinity
    this.booking = undefined
    this.ringBy(this.sleeper.expire(time))
  }

  stop(): void {
    this.booking?.cancel(this)
    this.at = Infinity
    this.booking = undefined
  }
}
