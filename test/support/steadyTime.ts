// Time for tests of the Node server's deadlines, which follow no `TestClock`.
import { vi } from "@effect/vitest"
import { Effect } from "effect"

const STEP_MILLIS = 5

const { setTimeout } = globalThis
const { hrtime } = process
const { bigint } = hrtime

/**
 * Lets both ends of each connection deal with what has arrived. A step takes its length in real time too, or a long
 * default timeout would run out before `eventually` gives up, and Node's own socket timers would fall behind.
 */
const settle = Effect.promise(async () => {
  await new Promise((resolve) => setTimeout(resolve, STEP_MILLIS))
  for (let polls = 0; polls < 8; polls++) await new Promise(setImmediate)
})

/**
 * Until the scope closes, timers and monotonic clocks start at zero and move with the event loop, not with the wall
 * clock. So a busy machine cannot make a peer in this process miss a deadline. Start it before the server.
 */
export const steadyTime = Effect.gen(function* () {
  yield* Effect.acquireRelease(
    Effect.sync(() => {
      vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance", "hrtime"] })
      // Effect's Clock has kept the real `hrtime`, and looks up its `bigint` at each call.
      hrtime.bigint = process.hrtime.bigint
    }),
    () =>
      Effect.sync(() => {
        hrtime.bigint = bigint
        vi.useRealTimers()
      })
  )
  yield* Effect.forkScoped(Effect.forever(Effect.map(settle, () => vi.advanceTimersByTime(STEP_MILLIS))))
})
