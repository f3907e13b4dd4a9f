// npm run bench -- [one of the suites below]. Each suite gets a process of its own.
import { execFileSync } from "node:child_process"
import { availableParallelism, cpus } from "node:os"

const SUITES = ["decode", "server", "express", "proxy", "client", "memory", "hostile", "tuning", "startup", "chart"]
const [wanted, ...rest] = process.argv.slice(2)
if (wanted !== undefined && !SUITES.includes(wanted)) throw new Error(`The suites are ${SUITES.join(", ")}`)

console.log(
  `Node ${process.version}, llhttp ${process.versions.llhttp}, ${availableParallelism()} CPUs: ${cpus()[0].model}`
)
for (const suite of wanted === undefined ? SUITES : [wanted]) {
  execFileSync(process.execPath, ["--expose-gc", `bench/${suite}.ts`, ...rest], { stdio: "inherit" })
}
