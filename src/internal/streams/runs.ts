import type { NonEmptyReadonlyArray } from "effect/Array"
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { AnyFiber } from "./claim.ts"
import { lightStream } from "./lightStream.ts"

export type Pulled<A, E> = Effect.Effect<NonEmptyReadonlyArray<A>, E | Cause.Done>

/** One run of a Stream. An interrupted pull must lose nothing. */
export interface Run<A, E> {
  pull(fiber: AnyFiber): Pulled<A, E>
  close(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void>
}

export const streamOfRuns = <A, E>(start: () => Run<A, E>): Stream.Stream<A, E> =>
  lightStream<A, E>((_, scope) => {
    const run = start()
    const pull = Effect.withFiber((fiber) => run.pull(fiber))
    return Effect.as(
      Scope.addFinalizerExit(scope, (exit) => run.close(exit)),
      pull
    )
  })
