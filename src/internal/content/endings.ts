// How compressed data may end. zlib reports neither where its data ended nor whether it did, so that is found out here.
import type { Decoding, Input } from "./decoding.ts"

/** A fault at the end of compressed data, before which all of the data could be read. */
export type ContentRepair = "missingChecksum" | "unfinishedStream" | "strayBytes"

/** Says whether the fault may pass, and notes it if so. */
export type Tolerate = (repair: ContentRepair) => boolean

const FAULTS: Record<ContentRepair, string> = {
  missingChecksum: "its checksum is missing",
  unfinishedStream: "it stops without a last block",
  strayBytes: "bytes follow the end of the compressed data"
}

export const cut = (): Error => new Error("unexpected end of file")

export const excuse = (repair: ContentRepair, tolerate: Tolerate | undefined): void => {
  if (tolerate?.(repair) !== true) throw new Error(FAULTS[repair])
}

/** What a flush leaves at the end of a format's data, and the empty last block that would finish it there. */
export interface Flush {
  readonly mark: ReadonlyArray<number>
  readonly lastBlock: ReadonlyArray<number>
}

/** Runs the engine to the end of its data. False if the data only stopped at a flush, and that was tolerated. */
export function* untilEnd(
  input: Input,
  flush: Flush | undefined,
  tolerate: Tolerate | undefined,
  onOutput?: (output: Uint8Array) => void
): Decoding<boolean> {
  let tail: Array<number> = []
  while (yield* input.has(1)) {
    const used = input.take(yield* input.feed(input.bytes, onOutput))
    if (input.bytes.length > 0) return true
    tail = [...tail, ...used.subarray(-4)].slice(-4)
  }
  // An engine that has ended takes none of this. One that stands at a flush takes the block, and not the zero.
  const probe = Uint8Array.of(...(flush?.lastBlock ?? []), 0)
  let used: number
  try {
    used = yield* input.feed(probe, () => {
      throw cut()
    })
  } catch {
    throw cut()
  }
  if (used === 0) return true
  if (used === probe.length || used !== flush?.lastBlock.length) throw cut()
  if (flush.mark.some((byte, index) => byte !== tail[index])) throw cut()
  excuse("unfinishedStream", tolerate)
  return false
}

/** Whatever has come of a checksum must be right, even if the rest of it may be missing. */
export function* checksum(input: Input, expected: ReadonlyArray<number>, tolerate: Tolerate | undefined): Decoding {
  const isWhole = yield* input.has(expected.length)
  if (input.take(expected.length).some((byte, index) => byte !== expected[index])) {
    throw new Error("incorrect data check")
  }
  if (!isWhole) excuse("missingChecksum", tolerate)
}

/** The rest is read all the same, so that a cut message still fails. */
export function* nothingMore(input: Input, tolerate: Tolerate | undefined): Decoding {
  if (!(yield* input.has(1))) return
  excuse("strayBytes", tolerate)
  while (yield* input.has(1)) input.take(Infinity)
}
