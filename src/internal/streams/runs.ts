import type { NonEmptyReadonlyArray } from "effect/Array"
import type * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { AnyFiber } from "./claim.ts"

export type Pulled<A, E> = Effect.Effect<NonEmptyReadonlyArray<A>, E | Cause.Done>

/** One run of a Stream. An interrupted pull must lose nothing. */
export interface Run<A, E> {
  pull(fiber: AnyFiber): Pulled<A, E>
  close(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void>
}

/** A Stream from what starts each of its runs in a scope, and gives the pull. */
export const fromStart = <A, E>(start: (scope: Scope.Scope) => Effect.Effect<Pulled<A, E>>): Stream.Stream<A, E> =>
  Stream.fromChannel(Channel.fromTransform((_, scope) => start(scope))) as Stream.Stream<A, E>

export const streamOfRuns = <A, E>(start: () => Run<A, E>): Stream.Stream<A, E> =>
  fromStart((scope) => {
    const run = start()
    const closing = Scope.addFinalizerExit(scope, (exit) => run.close(exit))
    const pull = Effect.withFiber((fiber) => run.pull(fiber))
    return Effect.as(closing, pull)
  })
