// Compares what apps see on our server and on node:http: npm run fuzz:server -- [connections] [seed]
import { fuzzServer } from "../test/faults/serverFuzz.ts"

const [count = 50_000, seed = 1] = process.argv.slice(2).map(Number)
const { compared, failures } = await fuzzServer(count, seed)
for (const failure of failures.slice(0, 20)) console.log(failure)
console.log(
  `${count} connections with seed ${seed}: both apps saw ${compared} requests; ${failures.length} differences`
)
process.exitCode = failures.length === 0 ? 0 : 1
