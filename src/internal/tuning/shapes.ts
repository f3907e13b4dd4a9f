const specimens: Array<object> = []

/**
 * Keeps one instance of a class alive. V8 forgets the shape of a class when a major collection finds no instance, as
 * between two chunked bodies, and throws away the compiled code that relied on it.
 * Benchmark row: `keepShape` in bench/tuning.ts.
 */
export const keepShape = (specimen: object): void => void specimens.push(specimen)
