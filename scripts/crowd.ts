// Idle and dripping connections beside normal load: npm run crowd -- [connections]
import assert from "node:assert/strict"
import { crowd, expected, summarise } from "../test/faults/crowd.ts"

const count = Number(process.argv[2] ?? 10_000)
const { fates, latencies, peak } = await crowd(count, 15_000, 20_000)
const lates = fates.map(({ late }) => late).toSorted((a, b) => a - b)
const at = (sorted: Array<number>, share: number) => sorted[Math.floor(share * (sorted.length - 1))].toFixed(1)

console.log(`${peak} slow connections were open at once:`, summarise(fates))
console.log(`They were closed from ${at(lates, 0)} to ${at(lates, 1)} ms after their deadlines`)
console.log(
  `${latencies.length} normal requests were served meanwhile: median ${at(latencies, 0.5)} ms, ` +
    `p99 ${at(latencies, 0.99)} ms, slowest ${at(latencies, 1)} ms`
)
assert.deepEqual([peak, summarise(fates)], [count, expected(count)])
assert(lates[0] > -5 && lates.at(-1)! < 2000, "a connection was closed too early or too late")
