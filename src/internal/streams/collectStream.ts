import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { LimitExceeded } from "../../Errors.ts"
import { Collector } from "../scan/collector.ts"
import type { BodyState } from "./body.ts"

/** The body behind each Stream from `Message.content`. */
export const bodyOfContent: WeakMap<object, BodyState<unknown>> = /* @__PURE__ */ new WeakMap()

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
