import type { Leniency } from "../../Policy.ts"

/** What is wrong with a line, and at which index of its array. */
export interface Fault {
  readonly reason: string
  readonly at: number
  readonly leniency?: Leniency | undefined
}

/** Which of a line's faults to report. It names a leniency only if that one would accept the whole line. */
export const graver = (first: Fault | undefined, second: Fault | undefined): Fault | undefined => {
  if (first?.leniency === undefined || second === undefined) return first ?? second
  return second.leniency === undefined ? second : { reason: first.reason, at: first.at }
}

/** A NUL or a lone CR. RFC 9110 section 5.5: other parsers end a line or a string at these, so no leniency admits them. */
export const terminator = (bytes: Uint8Array, at: number): Fault => ({
  reason: bytes[at] === 0 ? "a NUL byte" : "a CR without LF",
  at
})
