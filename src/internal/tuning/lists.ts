/**
 * `[...items]`, for an array that is made for each message. V8 may move all of a literal's arrays to the old generation
 * (see records.ts), and does not watch rest parameters.
 * Benchmark row: `tuple` in bench/tuning.ts.
 */
export const tuple = <A extends Array<unknown>>(...items: A): A => items
