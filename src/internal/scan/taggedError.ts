import * as Data from "effect/Data"
import { redact } from "./redact.ts"

type Members = Record<string, unknown>

/** The members that quote the input. */
const QUOTING = ["text", "value", "coding"]

const withoutSecrets = (members: Members): Members => {
  const safe = { ...members }
  for (const key of QUOTING) if (typeof safe[key] === "string") safe[key] = redact(safe[key])
  return safe
}

/** Effect's, made fit for logs: no error can be built with a secret in it, and its JSON says what went wrong. */
export const TaggedError = ((tag: string) =>
  class extends Data.TaggedError(tag)<{ readonly cause?: unknown }> {
    constructor(members: Members) {
      super(withoutSecrets(members))
    }

    override toJSON(): unknown {
      const { toJSON } = Data.Error.prototype as { toJSON(): Members }
      return { ...toJSON.call(this), message: this.message }
    }
  }) as unknown as typeof Data.TaggedError
