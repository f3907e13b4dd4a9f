// Who may have a body's data. The data is not kept, so a read gives all of it or fails, and only one reader can have it.
// docs/architecture.md shows this table.
import { type AbortReason, BodyClosed } from "../../Errors.ts"

type State =
  | "Unread"
  /** A reader has come and gone, and the next may go on from there. */
  | "Free"
  /** A reader has the body, and has had no data yet. */
  | "Claimed"
  | "Reading"
  | "Consumed"
  /** The rest is being thrown away, or has been, and no reader was in the middle of it. */
  | "Discarded"
  /** The rest was discarded under a reader that had part of the data. */
  | "CutShort"
  | "Aborted"

type Event = "claim" | "feed" | "handBack" | "leave" | "discard" | "abort"

/** An event that a state does not list leaves it as it is. */
export const ACCESS: Readonly<Record<State, Readonly<Partial<Record<Event, State>>>>> = {
  Unread: { claim: "Claimed", discard: "Discarded", abort: "Aborted" },
  Free: { claim: "Claimed", discard: "Discarded", abort: "Aborted" },
  Claimed: { feed: "Reading", handBack: "Free", leave: "Free", discard: "Discarded", abort: "Aborted" },
  Reading: { handBack: "Free", leave: "Consumed", discard: "CutShort", abort: "Aborted" },
  Consumed: { abort: "Aborted" },
  Discarded: { abort: "Aborted" },
  CutShort: { abort: "Aborted" },
  Aborted: {}
}

export class Access<Reader> {
  private current: State = "Unread"
  /** The reader in `Claimed`, `Reading` and `CutShort`. */
  private holder: Reader | undefined = undefined
  private abortReason: AbortReason | undefined = undefined

  get state(): State {
    return this.current
  }

  get reader(): Reader | undefined {
    return this.current === "CutShort" ? undefined : this.holder
  }

  claim(reader: Reader): void {
    if (this.enter(ACCESS[this.current].claim)) this.holder = reader
  }

  feed(): void {
    this.enter(ACCESS[this.current].feed)
  }

  leave(event: "leave" | "handBack"): void {
    this.enter(ACCESS[this.current][event])
  }

  /** False if there was nothing left to discard. */
  discard(): boolean {
    return this.enter(ACCESS[this.current].discard)
  }

  abort(reason: AbortReason): void {
    if (this.enter(ACCESS[this.current].abort)) this.abortReason = reason
  }

  /** The error for a reader that does not have the body. */
  refusal(reader?: Reader): BodyClosed {
    const isDrained = this.current === "Discarded" || (this.current === "CutShort" && reader === this.holder)
    return new BodyClosed({ reason: this.abortReason ?? (isDrained ? "Drained" : "Consumed") })
  }

  private enter(next: State | undefined): boolean {
    if (next === undefined) return false
    this.current = next
    if (next !== "Reading" && next !== "CutShort") this.holder = undefined
    return true
  }
}
