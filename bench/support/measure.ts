export const median = (values: ReadonlyArray<number>) => values.toSorted((a, b) => a - b)[values.length >> 1]

/** Runs the contenders in turn, round after round, and gives each one's median in milliseconds. */
export const inTurn = async <K extends string>(
  contenders: Record<K, () => unknown>,
  { rounds = 9, warmUps = 2 } = {}
): Promise<Record<K, number>> => {
  const entries = Object.entries<() => unknown>(contenders)
  const times = entries.map((): Array<number> => [])
  for (let round = -warmUps; round < rounds; round++) {
    for (const [index, [, run]] of entries.entries()) {
      const start = performance.now()
      await run()
      if (round >= 0) times[index].push(performance.now() - start)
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
