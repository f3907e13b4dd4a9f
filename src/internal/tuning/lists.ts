// Arrays that are made for each message, without a literal. V8 may move all of a literal's arrays to the old generation
// (see records.ts). It does not watch rest parameters, or `Array` called without `new`.

/** `[...items]`. Benchmark row: `tuple` in bench/tuning.ts. */
export const tuple = <A extends Array<unknown>>(...items: A): A => items

/** `new Array(length)`. Benchmark row: `slots` in bench/tuning.ts. */
export const slots = <A>(length: number): Array<A> => Array<A>(length)
