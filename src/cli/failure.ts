import * as Data from "effect/Data"

/** What the command reports when it gives up. `error` is the tag that `--json` prints. */
export class Failure extends Data.TaggedError("Failure")<{
  readonly error: string
  readonly message: string
  readonly offset: number | undefined
  readonly exitCode: 1 | 2
  /** The offending line, one code point per byte, and the index of the offending byte in it. */
  readonly line?: { readonly text: string; readonly column: number } | undefined
}> {
  showing(line: Failure["line"]): Failure {
    const { error, exitCode, message, offset } = this
    return new Failure({ error, message, offset, exitCode, line })
  }
}

export const badInput = (error: string, message: string, offset?: number): Failure =>
  new Failure({ error, message, offset, exitCode: 1 })

export const badCall = (error: string, message: string): Failure =>
  new Failure({ error, message, offset: undefined, exitCode: 2 })

/** Joins the parts of a message that apply. */
export const sentences = (...parts: ReadonlyArray<string | undefined>): string =>
  parts.filter((part) => part !== undefined).join(". ")
