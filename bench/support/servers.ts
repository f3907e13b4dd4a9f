// One server on loopback, named by its argument. It prints its port, answers each line of input with its user and system
// time in microseconds and its peak memory in KiB, and exits when its input ends.
import { readFileSync } from "node:fs"
import { createInterface } from "node:readline"
import { PROXIES } from "./proxies.ts"
import { SERVERS } from "./serverApps.ts"

const [name, keyFile, certFile] = process.argv.slice(2)
const tls = keyFile === undefined ? undefined : { key: readFileSync(keyFile), cert: readFileSync(certFile) }
console.log(await (SERVERS[name] ?? PROXIES[name])(tls))
for await (const _ of createInterface({ input: process.stdin })) {
  const { system, user } = process.cpuUsage()
  console.log(`${user} ${system} ${process.resourceUsage().maxRSS}`)
}
process.exit()
