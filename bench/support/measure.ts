import { mkdirSync, writeFileSync } from "node:fs"
import { cpus } from "node:os"

export const median = (values: ReadonlyArray<number>) => values.toSorted((a, b) => a - b)[values.length >> 1]

/** Collects the garbage of setting up, so that no contender pays for it. */
export const settle = async () => {
  for (let i = 0; i < 2; i++) await new Promise((resolve) => setTimeout(resolve, 50, gc!()))
}

const wallClock = () => performance.now()

/** The time that this thread has run, which other load on the machine hardly changes. */
export const threadClock = () => {
  const { system, user } = process.threadCpuUsage()
  return (system + user) / 1000
}

export interface Pace {
  readonly rounds?: number
  readonly warmUpMillis?: number
  readonly turnMillis?: number
  readonly clock?: () => number
}

type Contenders<K extends string> = Record<K, () => unknown>

/** Repeats `run` for at least `millis`, and gives the mean time of one run. */
const repeatFor = async (millis: number, run: () => unknown, clock: () => number) => {
  const start = clock()
  let runs = 0
  for (; clock() - start < millis; runs++) await run()
  return (clock() - start) / runs
}

/**
 * Warms every contender of every group up, runs them all in turn round after round, and gives each one's median in
 * milliseconds. Every turn is timed, so a contender pays for the garbage of the one before; the order changes each round.
 */
export const allInTurn = async <K extends string>(groups: ReadonlyArray<Contenders<K>>, pace: Pace = {}) => {
  const { clock = wallClock, rounds = 9, turnMillis = 100, warmUpMillis = 500 } = pace
  const lineUps = groups.map((group) =>
    Object.entries<() => unknown>(group).map(([name, run]) => ({ name, run, times: [] as Array<number> }))
  )
  for (const { run } of lineUps.flat()) await repeatFor(warmUpMillis, run, clock)
  for (let round = 0; round < rounds; round++) {
    for (const lineUp of lineUps) {
      const first = round % lineUp.length
      const order = [...lineUp.slice(first), ...lineUp.slice(0, first)]
      for (const { run, times } of round % 2 === 0 ? order : order.toReversed()) {
        times.push(await repeatFor(turnMillis, run, clock))
      }
    }
  }
  return lineUps.map(
    (lineUp) => Object.fromEntries(lineUp.map(({ name, times }) => [name, median(times)])) as Record<K, number>
  )
}

export const inTurn = async <K extends string>(contenders: Contenders<K>, rounds = 9) =>
  (await allInTurn([contenders], { rounds }))[0]

/** How many times better than a peer we did at some work. */
export interface Ratio {
  readonly work: string
  readonly peer: string
  readonly ratio: number
}

/** Writes a suite's ratios to .cache/bench/<suite>.json, for the chart. A ratio may have further members. */
export const saveRatios = (suite: string, ratios: ReadonlyArray<Ratio>) => {
  const folder = new URL("../../.cache/bench/", import.meta.url)
  mkdirSync(folder, { recursive: true })
  const results = { node: process.version, cpu: cpus()[0].model, ratios }
  writeFileSync(new URL(`${suite}.json`, folder), `${JSON.stringify(results, undefined, 2)}\n`)
}

export const figure = (value: number) => Number(value.toPrecision(3)).toLocaleString("en-US")

export const ratio = (value: number) => `${value.toFixed(2)}x`

export const row = (...cells: Array<string | number>) =>
  console.log(`| ${cells.map((cell) => (typeof cell === "number" ? figure(cell) : cell)).join(" | ")} |`)

export const table = (title: string, ...columns: Array<string>) => {
  console.log(`\n${title}\n`)
  row(...columns)
  row(...columns.map(() => "---"))
}
