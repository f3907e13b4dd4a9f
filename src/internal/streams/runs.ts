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
export const fromStart = <A, E>(
  start: (upstream: unknown, scope: Scope.Scope) => Effect.Effect<Pulled<A, E>>
): Stream.Stream<A, E> => Stream.fromChannel(Channel.fromTransform(start)) as Stream.Stream<A, E>

/** Has `scope` close the run, and gives its pull. */
export const runIn = <A, E>(scope: Scope.Scope, run: Run<A, E>): Effect.Effect<Pulled<A, E>> =>
  Effect.as(
    Scope.addFinalizerExit(scope, (exit) => run.close(exit)),
    Effect.withFiber((fiber) => run.pull(fiber))
  )

export const streamOfRuns = <A, E>(start: () => Run<A, E>): Stream.Stream<A, E> =>
  fromStart((_, scope) => runIn(scope, start()))
