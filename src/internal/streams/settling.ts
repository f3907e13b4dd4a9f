// What happens to the unread rest of a body when its source is wanted for something else.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { AbortReason } from "../../Errors.ts"
import type { BodyState } from "./body.ts"
import type { AnyFiber, Claim } from "./claim.ts"
import type { Step } from "./source.ts"

/** A message that was pulled ahead takes a turn or two of the scheduler to cross each queue on its way to a reader. */
export const TURNS_FOR_A_READER = 32

/** An interruption or a defect asks to stop now; any other exit has time to drain. */
export const reasonToAbort = (exit: Exit.Exit<unknown, unknown>): AbortReason | undefined => {
  if (exit._tag === "Success") return undefined
  if (Cause.hasDies(exit.cause)) return "Defect"
  return Cause.hasInterrupts(exit.cause) ? "Interrupted" : undefined
}

/** Drains the rest within the budget, or aborts. */
export const settle = <E>(body: BodyState<E>): Effect.Effect<void> => {
  if (body.outcome !== undefined) return body.afterWatcher(Effect.void)
  body.discard(false)
  if (body.runsUntilClose && !body.isDecoded && !body.hasFailed) return told(body, overBudget(body, "UntilClose"))
  return runOut(body)
}

const told = <E>(body: BodyState<E>, first: Effect.Effect<void>): Effect.Effect<void> =>
  body.settings.watcher === undefined ? first : Effect.andThen(first, body.afterWatcher(Effect.void))

/** Takes the body to its outcome within the budget. A body that is free is kept, and left to whoever comes for it. */
const runOut = <E>(body: BodyState<E>): Effect.Effect<void> => {
  const keeps = body.isFree
  const limit = body.source.buffer.offset + body.drainBytes
  const isOverBudget = (): boolean => body.holdsSource && body.reach > limit
  const isOurs = (): boolean => body.outcome === undefined && (body.isFree || !keeps)
  const giveUp = (reason: AbortReason, turns: number): Effect.Effect<void> => {
    if (!isOurs()) return Effect.void
    if (keeps && turns > 0) return Effect.flatMap(Effect.yieldNow, () => giveUp(reason, turns - 1))
    return overBudget(body, body.runsUntilClose ? "UntilClose" : reason)
  }
  const step: Step<void, never> = () => {
    if (!isOurs()) return Effect.void
    if (!isOverBudget()) body.hold(limit)
    return isOverBudget() ? giveUp("DrainLimit", TURNS_FOR_A_READER) : concluded(body)
  }
  // A body that is already buffered needs no timer.
  const ended =
    step() ??
    Effect.timeoutOrElse(
      Effect.suspend(() => body.until(step)),
      { duration: body.drainTimeout, orElse: () => giveUp("DrainTimeout", 0) }
    )
  return told(body, ended)
}

const concluded = <E>(body: BodyState<E>): Effect.Effect<void> | undefined => {
  if (body.outcome === undefined && !body.isDecoded && !body.hasFailed) return undefined
  body.conclude()
  return Effect.void
}

const overBudget = <E>(body: BodyState<E>, reason: AbortReason): Effect.Effect<void> => {
  if (!body.settings.isCapture) {
    body.giveUp(reason)
    return Effect.void
  }
  // In a fiber of its own, because a finalizer may be waiting here. It ends with the source at the latest.
  const rest = Effect.suspend(() => {
    body.discard(true)
    return body.until(() => {
      body.hold()
      return concluded(body)
    })
  })
  return Effect.asVoid(Effect.forkDetach(told(body, rest), { startImmediately: true }))
}

/**
 * Waits, however long, until `reader` has left the body or the body has left the source. The reader may never come
 * back, so with `readsAhead` a rest that fits the budget is put aside for it.
 */
export const awaitReader = <E>(body: BodyState<E>, reader: Claim, readsAhead: boolean): Effect.Effect<void> => {
  const { source } = body
  const limit = readsAhead ? source.buffer.offset + body.drainBytes : -1
  const isOver = (): boolean => body.reader !== reader || !body.holdsSource
  const step: Step<void, never> = () => {
    if (isOver()) return Effect.void
    if (body.reach <= limit) body.hold(limit)
    if (body.reach <= limit || source.aborted !== undefined) {
      body.readAhead("Completed")
      return isOver() ? Effect.void : undefined
    }
    return Effect.flatMap(source.changed(), () => body.until(step))
  }
  return body.until(step)
}

/**
 * One move towards freeing the source for the next message, taking nothing from a reader in another fiber or from one
 * that is yet to come. `undefined` when there is nothing left to do.
 */
export const makeWay = <E>(body: BodyState<E>, fiber: AnyFiber): Effect.Effect<void> | undefined => {
  if (body.isSettled) return undefined
  if (body.outcome !== undefined) return body.afterWatcher(Effect.void)
  if (body.isDraining) return Effect.asVoid(body.awaitOutcome())
  const { reader } = body
  if (reader === undefined) return runOut(body)
  const where = reader.seenFrom(fiber)
  if (where === "Here") return settle(body)
  return body.holdsSource ? awaitReader(body, reader, where === "Unknown") : undefined
}

/** All the moves of `makeWay`. */
export const passBy = <E>(body: BodyState<E>): Effect.Effect<void> =>
  Effect.withFiber((fiber) => {
    const move = makeWay(body, fiber)
    return move === undefined ? Effect.void : Effect.andThen(move, passBy(body))
  })

/** The finalizer of a Stream of messages, for its last body. It never waits for a reader, which may be next to stop. */
export const leaveBehind = <E>(body: BodyState<E>, exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
  Effect.withFiber((fiber) => {
    if (body.outcome !== undefined || reasonToAbort(exit) !== undefined) return body.close(exit)
    if (body.isDraining) return Effect.void
    const { reader } = body
    if (reader === undefined) return Effect.andThen(runOut(body), leaveBehind(body, exit))
    return reader.seenFrom(fiber) === "Here" ? settle(body) : Effect.asVoid(Effect.forkDetach(passBy(body)))
  })
