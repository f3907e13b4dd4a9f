import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"

/**
 * Interrupting a Stream's pull can lose its element or end the Stream. This one runs in a fiber of the scope, so
 * that an interruption only stops the waiting, and the next pull takes up the same attempt.
 */
export const resumable = <A, E, R>(pull: Effect.Effect<A, E, R>, scope: Scope.Scope): Effect.Effect<A, E, R> => {
  let attempt: Fiber.Fiber<A, E> | undefined
  return Effect.contextWith((context) => {
    attempt ??= Fiber.runIn(Effect.runForkWith(context)(pull), scope)
    return Effect.flatMap(Fiber.await(attempt), (exit) => {
      attempt = undefined
      return exit
    })
  })
}
