import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Pull from "effect/Pull"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Sensor, Watcher } from "../../Body.ts"
import { type AbortReason, BodyClosed } from "../../Errors.ts"
import { resumable } from "./resumable.ts"
import { reasonToAbort } from "./settling.ts"

/** A reader is one run of the Stream. */
type State =
  | { readonly _tag: "Open"; readonly reader: object | undefined; readonly hasData: boolean }
  | { readonly _tag: "Over"; readonly how: How; readonly reader: object | undefined; readonly hasData: boolean }

type How = "Completed" | "Drained" | AbortReason

const ending = (how: How | "Consumed"): Pull.Pull<never, BodyClosed> =>
  how === "Completed" ? Cause.done() : Effect.fail(new BodyClosed({ reason: how }))

export const sensor = Effect.fnUntraced(function* <A, E, R>(
  wrapped: Stream.Stream<A, E, R>,
  watcher: Watcher
): Effect.fn.Return<Sensor<A, E>, never, R | Scope.Scope> {
  const scope = yield* Scope.fork(yield* Effect.scope)
  // Pulls stop when the sensor is left, even if the watcher keeps the wrapped Stream.
  const pulling = Scope.makeUnsafe()
  const pull = resumable(yield* Scope.provide(Stream.toPull(wrapped), scope), pulling)
  // Wakes a read that is waiting.
  const over = Deferred.makeUnsafe<never, BodyClosed | Cause.Done>()
  let state: State = { _tag: "Open", reader: undefined, hasData: false }

  const leave = (how: How): Effect.Effect<void> =>
    Effect.suspend(() => {
      if (state._tag === "Over") return Effect.void
      state = { ...state, _tag: "Over", how }
      Deferred.doneUnsafe(over, ending(how))
      const event = how === "Completed" ? "end" : how === "Drained" ? "close" : "abort"
      return Scope.close(pulling, Exit.void).pipe(
        Effect.flatMap(() => watcher(event)),
        Effect.flatMap((shouldClose) => (shouldClose ? Scope.close(scope, Exit.void) : Effect.void))
      )
    }).pipe(Effect.uninterruptible)
  const close = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> => leave(reasonToAbort(exit) ?? "Drained")
  yield* Effect.addFinalizer(close)

  const next: Pull.Pull<NonEmptyReadonlyArray<A>, E | BodyClosed> = Effect.raceFirst(Deferred.await(over), pull).pipe(
    Effect.tapCause((cause) =>
      leave(Pull.isDoneCause(cause) ? "Completed" : (reasonToAbort(Exit.failCause(cause)) ?? "TransportError"))
    ),
    Effect.map((elements) => {
      if (!state.hasData) state = { ...state, hasData: true }
      return elements
    })
  )
  const pullAs = (reader: object): Pull.Pull<NonEmptyReadonlyArray<A>, E | BodyClosed> => {
    if (state._tag === "Over") {
      const isTaken = state.hasData && state.reader !== reader && (state.how === "Completed" || state.how === "Drained")
      return ending(isTaken ? "Consumed" : state.how)
    }
    if (state.reader === undefined) state = { ...state, reader }
    return state.reader === reader ? next : ending("Consumed")
  }
  const run = Effect.suspend(() => {
    const reader = {}
    return Effect.as(
      Effect.addFinalizer((exit) => ((state.reader ?? reader) === reader ? close(exit) : Effect.void)),
      Stream.fromPull(Effect.succeed(Effect.suspend(() => pullAs(reader)))) as Stream.Stream<A, E | BodyClosed>
    )
  })
  return { stream: Stream.unwrap(run), abort: leave("Requested") }
})
