import type { Clock } from "effect/Clock"
import * as Duration from "effect/Duration"

export const toMillis = (input: Duration.Input | undefined, fallback: number): number =>
  input === undefined ? fallback : Duration.toMillis(Duration.fromInputUnsafe(input))

/** Monotonic, so that setting the system's clock expires nothing. */
export const nowMillis = (clock: Clock): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6
