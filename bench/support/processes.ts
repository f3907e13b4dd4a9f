import { execFileSync, fork } from "node:child_process"
import { once } from "node:events"
import { fileURLToPath } from "node:url"

const here = (name: string) => fileURLToPath(new URL(name, import.meta.url))

export const startServer = async () => {
  const child = fork(here("server.ts"), { timeout: 1_800_000 })
  const [port] = await once(child, "message")
  return { port: port as number, url: `http://127.0.0.1:${port}`, stop: () => child.disconnect() }
}

/** Runs one of probes.ts in a new process, so that its memory is its own. */
export const probe = (name: string, args: Array<string | number>, nodeFlags: Array<string> = []) =>
  JSON.parse(
    execFileSync(process.execPath, ["--expose-gc", ...nodeFlags, here("probes.ts"), name, ...args.map(String)], {
      encoding: "utf8",
      timeout: 300_000
    })
  ) as Record<string, number>
