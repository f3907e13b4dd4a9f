import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Channel from "effect/Channel"
import * as Effect from "effect/Effect"
import type * as Pull from "effect/Pull"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"

/** Starts one run of a Stream in its scope, and gives the pull. */
export type Start<A, E> = (
  upstream: unknown,
  scope: Scope.Scope
) => Effect.Effect<Pull.Pull<NonEmptyReadonlyArray<A>, E>>

const probe: Start<never, never> = () => Effect.never

type MakeChannel = <A, E>(start: Start<A, E>) => Channel.Channel<NonEmptyReadonlyArray<A>, unknown>

/**
 * `Channel.fromTransform` assigns a function literal to a property, which V8 takes for a method and allocates in the old
 * generation. All that it reaches then survives the young collections: with a Stream for each message, every body.
 * This makes the same Channel without that, and falls back if Effect's Channels are ever built otherwise.
 */
const makeChannel: MakeChannel = /* @__PURE__ */ (() => {
  function LightChannel(this: { transform: unknown }, transform: unknown): void {
    this.transform = transform
  }
  const model = Channel.fromTransform(probe)
  LightChannel.prototype = Object.getPrototypeOf(model)
  const light: MakeChannel = (start) => new (LightChannel as unknown as new (start: unknown) => never)(start)
  const isAlike = Reflect.ownKeys(model).length === 1 && Channel.toTransform(light(probe)) === probe
  return isAlike ? light : (Channel.fromTransform as unknown as MakeChannel)
})()

/** A Stream that is cheap to make for each message. */
export const lightStream = <A, E>(start: Start<A, E>): Stream.Stream<A, E> =>
  Stream.fromChannel(makeChannel(start)) as Stream.Stream<A, E>
