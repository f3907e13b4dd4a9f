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
import { reasonToAbort } from "./body.ts"

export const sensor = Effect.fnUntraced(function* <A, E, R>(
  wrapped: Stream.Stream<A, E, R>,
  watcher: Watcher
): Effect.fn.Return<Sensor<A, E>, never, R | Scope.Scope> {
  const scope = yield* Scope.fork(yield* Effect.scope)
  const pull = yield* Scope.provide(Stream.toPull(wrapped), scope)
  // What every later read meets, and what wakes a read that is waiting.
  const after = Deferred.makeUnsafe<never, BodyClosed | Cause.Done>()
  let isOpen = true

  const leave = (how: "Completed" | "Drained" | AbortReason): Effect.Effect<void> =>
    Effect.suspend(() => {
      if (!isOpen) return Effect.void
      isOpen = false
      Deferred.doneUnsafe(after, how === "Completed" ? Cause.done() : Effect.fail(new BodyClosed({ reason: how })))
      const event = how === "Completed" ? "end" : how === "Drained" ? "close" : "abort"
      return Effect.flatMap(watcher(event), (shouldClose) =>
        shouldClose ? Scope.close(scope, Exit.void) : Effect.void
      )
    }).pipe(Effect.uninterruptible)
  const close = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> => leave(reasonToAbort(exit) ?? "Drained")
  yield* Effect.addFinalizer(close)

  const next: Pull.Pull<NonEmptyReadonlyArray<A>, E | BodyClosed> = Effect.raceFirst(Deferred.await(after), pull).pipe(
    Effect.tapCause((cause) =>
      leave(Pull.isDoneCause(cause) ? "Completed" : (reasonToAbort(Exit.failCause(cause)) ?? "TransportError"))
    )
  )
  const stream = Stream.fromPull(Effect.succeed(next)) as Stream.Stream<A, E | BodyClosed>
  return { stream: Stream.unwrap(Effect.as(Effect.addFinalizer(close), stream)), abort: leave("Requested") }
})
