import type { Leniency, Policy } from "../../Policy.ts"

export const NO_REPAIRS: ReadonlyArray<Leniency> = /* @__PURE__ */ Object.freeze([])

/** After these, another parser may have put the end of the message elsewhere. */
const ENDS_CONNECTION: ReadonlyArray<Leniency> = [
  "missingFinalCrlf",
  "lengthWithChunked",
  "repeatedChunked",
  "identityCoding",
  "chunkedInHttp10",
  "bareLfInChunk"
]

export const endsConnection = (repairs: ReadonlyArray<Leniency>): boolean =>
  repairs !== NO_REPAIRS && repairs.some((repair) => ENDS_CONNECTION.includes(repair))

/** Makes a limit or a count a whole number. NaN becomes 0, so that a mistake never switches a limit off. */
export const bound = (value: number): number => (value >= 0 ? Math.floor(value) : 0)

/** Grants a policy's leniencies to one head or one body, and lists those that were used. */
export class Repairs {
  readonly policy: Policy<unknown>
  readonly isRequest: boolean
  used: ReadonlyArray<Leniency> = NO_REPAIRS

  constructor(policy: Policy<unknown>, isRequest: boolean) {
    this.policy = policy
    this.isRequest = isRequest
  }

  allow(leniency: Leniency): boolean {
    const flag = this.policy[leniency]
    if (flag !== true && (flag !== "responses" || this.isRequest)) return false
    if (!this.used.includes(leniency)) this.used = [...this.used, leniency]
    return true
  }

  /** Those that were used, which starts a new list. */
  take(): ReadonlyArray<Leniency> {
    const { used } = this
    this.used = NO_REPAIRS
    return used
  }
}
