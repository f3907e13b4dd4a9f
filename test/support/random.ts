/** A small seeded generator (xorshift32), so that every run sees the same inputs. */
export const seeded = (seed: number) => {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  const int = (below: number) => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return Math.floor(((state >>> 0) / 2 ** 32) * below)
  }
  const pick = <A>(items: ArrayLike<A>): A => items[int(items.length)]
  const times = <A>(count: number, make: () => A) => Array.from({ length: count }, make)
  return {
    int,
    pick,
    times,
    oneIn: (odds: number) => int(odds) === 0,
    text: (alphabet: string, length: number) => times(length, () => pick(alphabet)).join(""),
    bytes: (length: number) => Uint8Array.from({ length }, () => int(256))
  }
}

export type Random = ReturnType<typeof seeded>
