// The ways of reading a body. Each is a synchronous step over what is buffered, repeated once per transport read.
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { BodyError } from "../../Body.ts"
import type { LimitExceeded } from "../../Errors.ts"
import { Collector } from "../scan/collector.ts"
import { isData, LengthDecoder, type Part, sizeOf } from "../scan/decoder.ts"
import { type BodyState, reasonToAbort } from "./body.ts"
import type { Step } from "./source.ts"

/** The parts that are ready. None means that the body has ended, has failed, or needs more bytes. */
const take = <E>(body: BodyState<E>, withChunkStarts: boolean): Array<Part> => {
  const { held } = body
  body.held = undefined
  const parts = held === undefined ? [] : withChunkStarts ? held : held.filter(isData)
  if (parts.length === 0) body.advance(parts, withChunkStarts)
  return parts
}

/** What a reader gets when no part is ready: the failure, `atEnd`, or a wait. */
const whenEmpty = <E, A, X>(
  body: BodyState<E>,
  atEnd: () => Effect.Effect<A, X>
): Effect.Effect<A, E | X | BodyError> | undefined => {
  if (body.failure !== undefined) return body.raise()
  if (!body.decoder.done) return undefined
  body.finish("Completed")
  return body.afterWatcher(atEnd())
}

/** How a read that holds data of its own is left: once that data is lost, nobody may take the rest for the whole. */
const abortIfCut = <E>(body: BodyState<E>, exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> | undefined => {
  const reason = reasonToAbort(exit)
  if (reason === undefined) return undefined
  body.abort(reason)
  return body.afterWatcher(Effect.void)
}

const guarded = <E, A, X>(body: BodyState<E>, read: () => Effect.Effect<A, X>): Effect.Effect<A, X> =>
  Effect.onExitPrimitive(Effect.suspend(read), (exit) => abortIfCut(body, exit))

/** `leave` runs when the stream ends with the body still open. */
export const streamOf = <E>(
  body: BodyState<E>,
  withChunkStarts: boolean,
  leave: (exit: Exit.Exit<unknown, unknown>) => Effect.Effect<void> = (exit) => body.close(exit)
): Stream.Stream<Part, E | BodyError> => {
  const step: Step<NonEmptyReadonlyArray<Part>, E | BodyError | Cause.Done> = () => {
    const closed = body.closedError()
    if (closed !== undefined) return Effect.fail(closed)
    const parts = take(body, withChunkStarts) as [Part, ...Array<Part>]
    if (parts.length === 0) return whenEmpty(body, Cause.done)
    if (!body.decoder.done) return Effect.succeed(parts)
    // The last part goes alone. A consumer that stops before it has not read the body, however much was buffered.
    if (parts.length > 1) body.held = [parts.pop()!]
    else body.finish("Completed")
    return body.afterWatcher(Effect.succeed(parts))
  }
  const pull = Effect.suspend(() => body.until(step))
  // Whoever began closing or collecting the body finishes that, on their own terms.
  const finalizer = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
    body.isSettled || body.closing || body.collector !== undefined ? Effect.void : leave(exit)
  const channel = Channel.fromTransform((_, scope) => {
    body.touch()
    return Effect.as(Scope.addFinalizerExit(scope, finalizer), pull)
  })
  return Stream.fromChannel(channel) as Stream.Stream<Part, E | BodyError>
}

export const collect = <E>(body: BodyState<E>, maxBytes: number): Effect.Effect<Uint8Array, E | BodyError> =>
  Effect.suspend(() => {
    body.touch()
    const collector = new Collector(maxBytes)
    const closed = body.closedError()
    if (closed !== undefined) return Effect.fail(closed)
    if (body.decoder instanceof LengthDecoder) {
      const { remaining } = body.decoder
      const error = collector.expect(remaining + sizeOf(body.held))
      if (error !== undefined) return refuse(body, error)
      // All of it is here, so there is no wait to guard.
      const whole = remaining <= body.source.buffer.length ? gather(body, collector) : undefined
      if (whole !== undefined) return whole
    }
    return guarded(body, () => {
      if (body.outcome === undefined) body.collector ??= collector
      body.source.wake()
      const { buffer } = body.source
      const start = buffer.offset
      return body.until(() => {
        const error = body.holdsSource ? collector.checkFraming(buffer.offset - start) : undefined
        return error === undefined ? gather(body, collector) : refuse(body, error)
      })
    })
  })

const gather = <E>(body: BodyState<E>, collector: Collector): Effect.Effect<Uint8Array, E | BodyError> | undefined => {
  const closed = body.closedError(collector)
  if (closed !== undefined) return Effect.fail(closed)
  let parts: Array<Part>
  do {
    parts = take(body, false)
    for (let i = 0; i < parts.length; i++) {
      const error = collector.add(parts[i] as Uint8Array)
      if (error !== undefined) return refuse(body, error)
    }
  } while (parts.length > 0 && !body.decoder.done)
  return whenEmpty(body, () => Effect.succeed(collector.result()))
}

const refuse = <E>(body: BodyState<E>, error: LimitExceeded): Effect.Effect<never, E | BodyError> => {
  body.failWith(Cause.fail(error), "DecodeError")
  return body.raise()
}

export const skip = <E>(body: BodyState<E>, count: number): Effect.Effect<number, E | BodyError> =>
  guarded(body, () => {
    body.touch()
    let skipped = 0
    return body.until(() => {
      const closed = body.closedError()
      if (closed !== undefined) return Effect.fail(closed)
      while (skipped < count) {
        const parts = take(body, true)
        if (parts.length === 0) return whenEmpty(body, () => Effect.succeed(skipped))
        let used = 0
        while (skipped < count && used < parts.length) {
          const part = parts[used]
          const size = isData(part) ? part.length : 0
          const left = count - skipped
          if (size > left) parts[used] = (part as Uint8Array).subarray(left)
          else used++
          skipped += Math.min(size, left)
        }
        if (used < parts.length) body.held = parts.slice(used)
      }
      if (body.decoder.done && body.held === undefined) body.finish("Completed")
      return body.afterWatcher(Effect.succeed(count))
    })
  })

export const drain = <E>(body: BodyState<E>): Effect.Effect<void, E | BodyError> =>
  guarded(body, () => {
    if (body.outcome !== undefined) return body.afterWatcher(Effect.void)
    body.startClosing()
    return body.until<void, E | BodyError>(() => {
      if (body.outcome?._tag === "Aborted") return Effect.fail(body.closedError()!)
      body.advance(undefined, false)
      if (body.failure !== undefined) return body.raise()
      if (!body.decoder.done) return undefined
      body.finish("Drained")
      return body.afterWatcher(Effect.void)
    })
  })

export const available = <E>(body: BodyState<E>): number => {
  if (body.outcome !== undefined || body.closing) return 0
  body.hold()
  return sizeOf(body.held)
}
