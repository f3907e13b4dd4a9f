export const median = (values: ReadonlyArray<number>) => values.toSorted((a, b) => a - b)[values.length >> 1]

const WARM_UP_MILLIS = 500
const TURN_MILLIS = 100

/** Collects the garbage of setting up, so that no contender pays for it. */
export const settle = async () => {
  for (let i = 0; i < 2; i++) await new Promise((resolve) => setTimeout(resolve, 50, gc!()))
}

/** Repeats `run` for at least `millis`, and gives the mean time of one run. */
const repeatFor = async (millis: number, run: () => unknown) => {
  const start = performance.now()
  let runs = 0
  for (; performance.now() - start < millis; runs++) await run()
  return (performance.now() - start) / runs
}

/** Warms each contender up, runs them in turn round after round, and gives each one's median in milliseconds. */
export const inTurn = async <K extends string>(contenders: Record<K, () => unknown>, rounds = 9) => {
  const entries = Object.entries<() => unknown>(contenders)
  for (const [, run] of entries) await repeatFor(WARM_UP_MILLIS, run)
  const times = entries.map((): Array<number> => [])
  for (let round = 0; round < rounds; round++) {
    for (const [index, [, run]] of entries.entries()) {
      // The untimed turn pays for the garbage, and the fresh heap pages, that the contender before has left.
      await repeatFor(TURN_MILLIS, run)
      times[index].push(await repeatFor(TURN_MILLIS, run))
    }
  }
  return Object.fromEntries(entries.map(([name], index) => [name, median(times[index])])) as Record<K, number>
}

export const figure = (value: number) => Number(value.toPrecision(3)).toLocaleString("en-US")

export const ratio = (value: number, target?: number) =>
  `${value.toFixed(2)}x${target === undefined ? "" : ` (target ${target}x: ${value >= target ? "met" : "missed"})`}`

export const row = (...cells: Array<string | number>) =>
  console.log(`| ${cells.map((cell) => (typeof cell === "number" ? figure(cell) : cell)).join(" | ")} |`)

export const table = (title: string, ...columns: Array<string>) => {
  console.log(`\n${title}\n`)
  row(...columns)
  row(...columns.map(() => "---"))
}
