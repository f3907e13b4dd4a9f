import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import type { BodyError } from "../../Body.ts"
import type { LimitExceeded } from "../../Errors.ts"
import { Collector } from "../scan/collector.ts"
import type { BodyState } from "./body.ts"
import { streamOf } from "./bodyReads.ts"

/** The body behind each Stream from `Message.content`. */
export const bodyOfContent: WeakMap<object, BodyState<unknown>> = /* @__PURE__ */ new WeakMap()

/**
 * A Stream made from a body's data, such as its decompressed content. `leave` runs in place of settling the body when
 * the Stream stops early.
 */
export const derive = <E, X>(
  body: BodyState<E>,
  transform: (data: Stream.Stream<Uint8Array, E | BodyError>) => Stream.Stream<Uint8Array, X>,
  leave?: (exit: Exit.Exit<unknown, unknown>) => Effect.Effect<void>
): Stream.Stream<Uint8Array, X | BodyError> => {
  const data = streamOf(body, false, leave) as Stream.Stream<Uint8Array, E | BodyError>
  const derived = Stream.tapError(transform(data), (error) => body.blame(error))
  bodyOfContent.set(derived, body)
  return derived
}

export const collectStream = <E, R>(
  stream: Stream.Stream<Uint8Array, E, R>,
  maxBytes: number
): Effect.Effect<Uint8Array, E | LimitExceeded, R> =>
  Effect.suspend(() => {
    const collector = new Collector(maxBytes)
    const add = (pieces: ReadonlyArray<Uint8Array>): Effect.Effect<void, LimitExceeded> => {
      for (const piece of pieces) {
        const error = collector.add(piece)
        if (error !== undefined) return Effect.fail(error)
      }
      return Effect.void
    }
    return Effect.map(Stream.runForEachArray(stream, add), () => collector.result())
  })
