// `requestTimeout`: one allowance for all the waits for a request's bytes, beside the link's deadline for each.
import * as Effect from "effect/Effect"
import { Alarm, type Sleeper } from "../link/alarm.ts"
import type { Link } from "../link/link.ts"
import type { Timeout } from "../link/settings.ts"
import { tell } from "../link/transport.ts"

/** Its clock stands still while the server is not waiting, so a slow handler is not blamed on the client. */
export class RequestDeadline implements Sleeper {
  private readonly link: Link
  private readonly timeout: Timeout
  private readonly alarm: Alarm
  private spent = 0
  /** The start of the wait that is under way. */
  private since: number | undefined = undefined

  constructor(link: Link, timeout: Timeout) {
    this.link = link
    this.timeout = timeout
    this.alarm = new Alarm(link.settings.timers, this)
  }

  private get due(): number {
    return (this.since ?? Infinity) + this.timeout.millis - this.spent
  }

  run(): void {
    this.since ??= this.link.settings.timers.now()
    this.alarm.ringBy(this.due)
  }

  pause(): void {
    if (this.since !== undefined) this.spent += this.link.settings.timers.now() - this.since
    this.since = undefined
  }

  during(bytes: Effect.Effect<void>): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.run()
      return Effect.onExitPrimitive(bytes, () => void this.pause())
    })
  }

  /** The request is whole, and the next has an allowance of its own. */
  met(): void {
    this.spent = 0
    this.since = undefined
  }

  stop(): void {
    this.met()
    this.alarm.stop()
  }

  expire(now: number): number {
    if (now < this.due) return this.due
    tell(this.link, () => this.link.waitExpired(this.timeout))
    return Infinity
  }
}
