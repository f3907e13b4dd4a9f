// How a body that a proxy passes on can reach its writer without going through its Stream. See link/lending.ts.
import type * as Stream from "effect/Stream"
import type { Piece } from "./pieces.ts"

/** Takes data whose arrays are valid only during the call, in place of the Stream's next pieces. */
export interface Borrower {
  /** Whether `take` may be called. The system then has all that the Stream has given so far. */
  isReady(): boolean
  take(lent: ReadonlyArray<Uint8Array>): void
}

/** Gives a Stream for one writer to run in place of a body's own. */
export type Passage<E = unknown> = (borrower: Borrower) => Stream.Stream<Uint8Array, E>

/** Where an encoder can write lent pieces: a link's output. */
export interface LentSink {
  readonly takesLent: boolean
  sendLent(pieces: ReadonlyArray<Piece>): void
}
