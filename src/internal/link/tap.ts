// Shows an app the bytes of its connections.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import type { TapEvent } from "../../Connection.ts"
import { ownCopy } from "../content/owned.ts"
import { toBytes } from "../scan/text.ts"
import type { Piece } from "../write/pieces.ts"

/** Takes the bytes of one connection. It never throws. */
export type Tap = (direction: TapEvent["direction"], piece: Piece) => void

let connections = 0

/** Gives a function that makes the tap of each new connection. */
export const tapping = (listener: (event: TapEvent) => void, context: Context.Context<never>): (() => Tap) => {
  let hasFailed = false
  // Logged only once, because a broken tap fails for every read and write.
  const failed = (defect: unknown): void => {
    if (!hasFailed) Effect.runForkWith(context)(Effect.logError("The tap threw. It is still called", Cause.die(defect)))
    hasFailed = true
  }
  return () => {
    const connectionId = ++connections
    return (direction, piece) => {
      if (piece.length === 0) return
      try {
        const result: unknown = listener({ connectionId, direction, bytes: ownCopy(toBytes(piece)) })
        if (isPromiseLike(result)) result.then(undefined, failed)
      } catch (defect) {
        failed(defect)
      }
    }
  }
}
