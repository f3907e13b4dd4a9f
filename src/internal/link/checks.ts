// Reads numeric options. A value that can never work throws a RangeError that says what to write instead.
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import type { DrainBudget } from "../../Body.ts"
import type { Policy } from "../../Policy.ts"

const OFF = "To turn it off, pass Infinity"

const LEAVE_OUT = "To turn it off, leave it out"

const refuse = (name: string, value: unknown, need: string, advice: string): never => {
  const shown = typeof value === "string" ? JSON.stringify(value) : String(value)
  throw new RangeError(`The option ${name} is ${shown}, but must be ${need}. ${advice}.`)
}

/** NaN for input that is no duration. Effect itself would read NaN as a duration of 0. */
const millisOf = (input: Duration.Input): number =>
  Number.isNaN(input)
    ? Number.NaN
    : Option.match(Duration.fromInput(input), { onNone: () => Number.NaN, onSome: Duration.toMillis })

/** For a time that a peer is given. 0 is refused: Node takes it for "none", but here it would end every wait at once. */
export const timeout = (name: string, input: Duration.Input | undefined, fallback: number): number => {
  const millis = input === undefined ? fallback : millisOf(input)
  return millis > 0 ? millis : refuse(name, input, 'a duration above 0, such as "30 seconds"', OFF)
}

/** For a time that we choose to wait, where not waiting makes sense. */
export const patience = (name: string, input: Duration.Input | undefined, fallback: number): number => {
  const millis = input === undefined ? fallback : millisOf(input)
  return millis >= 0 ? millis : refuse(name, input, 'a duration of 0 or more, such as "5 seconds"', OFF)
}

/** For a wait that nothing cuts short, and that therefore must be finite. */
export const delay = (name: string, input: Duration.Input | undefined): number => {
  const millis = input === undefined ? 0 : millisOf(input)
  if (millis >= 0 && millis !== Infinity) return millis
  return refuse(name, input, 'a finite duration of 0 or more, such as "5 seconds"', LEAVE_OUT)
}

export const count = (name: string, input: number | undefined, fallback: number, least: number = 1): number => {
  if (input === undefined) return fallback
  return input >= least ? Math.floor(input) : refuse(name, input, `a number of ${least} or more`, OFF)
}

/** For an option that goes to Node, which has no use for `Infinity`. */
export const wholeNumber = (name: string, input: number | undefined, least: number): void => {
  if (input === undefined || (Number.isInteger(input) && input >= least)) return
  refuse(name, input, `a whole number of ${least} or more`, LEAVE_OUT)
}

/** The head limit must be at least 1, since every message has a head. Any other limit may be 0, to forbid its part. */
export const checkLimits = (policy: Policy<unknown> | undefined, drain: DrainBudget | undefined): void => {
  for (const [name, max] of Object.entries(policy?.limits ?? {}))
    count(`policy.limits.${name}`, max, 0, name === "head" ? 1 : 0)
  count("drain.maxBytes", drain?.maxBytes, 0, 0)
  patience("drain.timeout", drain?.timeout, 0)
}
