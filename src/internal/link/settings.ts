import type * as Context from "effect/Context"
import type { DrainBudget } from "../../Body.ts"
import type { Options } from "../../Connection.ts"
import type { ConnectionTimeout } from "../../Errors.ts"
import type { Policy } from "../../Policy.ts"
import { checkLimits, timeout } from "./checks.ts"
import { type Tap, tapping } from "./tap.ts"
import { type AfterPoll, afterYield, clockTimers, fairTimers, type Timers, withFairClock } from "./timers.ts"

const DEFAULT_TIMEOUT_MILLIS = 60_000

/** A time that a peer is given, with the names of the options that a `ConnectionTimeout` reports for it. */
export type Timeout = Pick<ConnectionTimeout, "option" | "setting" | "millis">

/** What the connections of one server or client share. `S` is the failure of the policy's strategy. */
export interface Settings<S = unknown> {
  /** For the fibers that drain and read ahead. Its `Clock` sleeps on `fairTimers` too. */
  readonly context: Context.Context<never>
  readonly timers: Timers
  readonly policy: Policy<S> | undefined
  readonly drain: DrainBudget | undefined
  readonly head: Timeout
  /** How long a reader of a body waits for its next bytes. */
  readonly idle: Timeout
  /** How long a write may make no progress. */
  readonly send: Timeout
  readonly newTap: (() => Tap) | undefined
}

/** Throws a RangeError for an option that can never work. */
export const settingsFor = <S>(
  options: Options<S>,
  context: Context.Context<never>,
  afterPoll: AfterPoll = afterYield(context),
  defaultMillis: number = DEFAULT_TIMEOUT_MILLIS
): Settings<S> => {
  const { drain, policy, tap } = options
  const idle: Timeout = { option: "idleTimeout", millis: timeout("idleTimeout", options.idleTimeout, defaultMillis) }
  checkLimits(policy, drain)
  return {
    context: withFairClock(context, afterPoll),
    timers: fairTimers(clockTimers(context), afterPoll),
    policy,
    drain,
    head: { option: "headTimeout", millis: timeout("headTimeout", options.headTimeout, defaultMillis) },
    idle,
    send: idle,
    newTap: tap && tapping(tap, context)
  }
}

/** Up to a tenth less than `millis`, so that connections which were opened together do not close together. */
export const spread = (millis: number): number => millis * (1 - Math.random() / 10)
