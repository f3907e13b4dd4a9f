import * as Channel from "effect/Channel"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { BodyError } from "../../Body.ts"
import type { LimitExceeded } from "../../Errors.ts"
import { Collector } from "../scan/collector.ts"
import type { BodyState } from "./body.ts"
import { type Bytes, unshared } from "./bodyReads.ts"
import { type Leave, StreamRun } from "./bodyStream.ts"
import { Claim } from "./claim.ts"
import { resumable } from "./resumable.ts"

/** The body behind each Stream from `Message.content`. */
export const bodyOfContent: WeakMap<object, BodyState<unknown>> = /* @__PURE__ */ new WeakMap()

/**
 * A Stream made from a body's data, such as its decompressed content. `leave` runs in place of settling the body when
 * the Stream stops early.
 */
export const derive = <E, X>(
  body: BodyState<E>,
  transform: (data: Stream.Stream<Uint8Array, E | BodyError>) => Stream.Stream<Uint8Array, X>,
  leave?: Leave
): Stream.Stream<Uint8Array, X | BodyError> => {
  const channel = Channel.fromTransform((_, scope) =>
    Effect.withFiber((starter) => {
      const claim = new Claim(starter)
      const run = new StreamRun(body, claim, false)
      const start = Channel.fromTransform((_upstream, inner) =>
        Effect.as(
          Scope.addFinalizerExit(inner, (exit) => run.close(exit, leave)),
          Effect.suspend(() => run.pull())
        )
      )
      const data = Stream.fromChannel(start) as Stream.Stream<Uint8Array, E | BodyError>
      const output = transform(data)
      // The transform's scope closes after its last pull has been stopped.
      return Effect.map(Channel.toPullScoped(output.channel, Scope.forkUnsafe(scope)), (pull) => {
        const next = (output as unknown) === data ? pull : resumable(pull, scope)
        return Effect.withFiber((fiber) => {
          claim.pulledBy(fiber)
          return next
        })
      })
    })
  )
  const derived = Stream.tapError(Stream.fromChannel(channel) as Stream.Stream<Uint8Array, X>, (error) =>
    body.blame(error)
  )
  bodyOfContent.set(derived, body)
  return derived
}

export const collectStream = <E, R>(
  stream: Stream.Stream<Uint8Array, E, R>,
  maxBytes: number
): Effect.Effect<Bytes, E | LimitExceeded, R> =>
  Effect.suspend(() => {
    const collector = new Collector(maxBytes)
    const add = (pieces: ReadonlyArray<Uint8Array>): Effect.Effect<void, LimitExceeded> => {
      for (const piece of pieces) {
        const error = collector.add(piece)
        if (error !== undefined) return Effect.fail(error)
      }
      return Effect.void
    }
    return Effect.map(Stream.runForEachArray(stream, add), () => unshared(collector.result()))
  })
