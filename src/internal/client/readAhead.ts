import * as Effect from "effect/Effect"
import type { BodyState } from "../streams/body.ts"
import type { Step } from "../streams/source.ts"
import type { Observer } from "./clientExchange.ts"
import type { Link } from "../link/link.ts"

/**
 * Reads a body into memory until a reader comes, the body ends, or the drain budget is spent. One that ends frees its
 * connection and stays readable, so a response that is dropped unread holds nothing.
 */
export const readAhead = <E>(body: BodyState<E>, link: Link, observer: Observer | undefined): void => {
  const { settings, source } = body
  const budget = Math.min(body.drainBytes, settings.policy.limits.collectedBody)
  const budgetEnd = source.buffer.offset + budget
  let hasWaited = false
  const step: Step<void, never> = () => {
    if (!body.holdsSource || body.isTouched) return Effect.void
    body.readAhead(hasWaited ? "Drained" : "Completed")
    if (!body.holdsSource) return Effect.void
    const isOverBudget = source.buffer.offset + body.remaining > budgetEnd
    if (isOverBudget || !hasWaited) observer?.unread(isOverBudget)
    return isOverBudget ? Effect.void : undefined
  }
  if (step() !== undefined) return
  hasWaited = true
  link.fork(Effect.suspend(() => source.until(step)))
}
