import { BodyClosed } from "../../Errors.ts"
import type { Leniency } from "../../Policy.ts"

/** What decompressing a body has found. None of it bears on how the body ends, since its framing is intact. */
export class ContentNotes {
  private error: unknown = undefined
  private repair: Leniency | undefined = undefined

  /** The first error in the content, for which a server blames the client. */
  get fault(): unknown {
    return this.error
  }

  failed(error: unknown): void {
    // A second read is the program's own mistake.
    if (!(error instanceof BodyClosed)) this.error ??= error
  }

  repaired(leniency: Leniency): void {
    this.repair = leniency
  }

  /** `repairs`, and the leniency that the content needed. */
  withRepairs(repairs: ReadonlyArray<Leniency>): ReadonlyArray<Leniency> {
    return this.repair === undefined || repairs.includes(this.repair) ? repairs : [...repairs, this.repair]
  }
}
