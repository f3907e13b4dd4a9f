// Keeps a large transfer from causing major garbage collections.
//
// The bytes of a read lie outside V8's heap, so they do not bring a minor collection nearer, although that would free
// them for next to nothing. Once 40 to 64 MiB have piled up, V8 marks the whole heap instead, which costs more than the
// transfer does. So each large read also leaves garbage in the young generation, and the minor collection comes first.
// The benchmark's rows "1 GiB up" and "A MiB of a download" show what this buys: without it, they take about
// three times the CPU.

/** A full TLS record. A smaller read brings enough garbage of its own. */
export const MIN_READ = 16_384

/** Small enough for the young generation's ordinary pages: 32 KiB, at 8 bytes each. */
const SLOTS = 4096

/** The compiler would leave out an allocation that is stored nowhere. */
const latest: Array<unknown> = [undefined]

/** Well below what brings on a major collection. */
const MAX_SPARED = 16_777_216

let spared = 0

/** Allocates twice the size of a read. Half its size proved too little, and its size just enough. */
export const addBallast = (size: number): void => {
  const owed = size - spared
  spared = Math.max(0, -owed)
  for (let left = owed; left >= MIN_READ; left -= MIN_READ) latest[0] = Array(SLOTS)
}

/** A read has been freed at once, so the ballast that it was given serves for a later one. */
export const spareBallast = (size: number): void => {
  spared = Math.min(MAX_SPARED, spared + size)
}
