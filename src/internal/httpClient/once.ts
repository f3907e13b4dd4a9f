import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"

/** Like `Effect.cached`, but the work runs in its first caller's fiber, which spares each response a fiber of its own. */
export class Once<A, E> {
  /** A Latch once another caller is waiting. */
  private state: "New" | "Running" | Latch.Latch | Exit.Exit<A, E> = "New"

  get hasBegun(): boolean {
    return this.state !== "New"
  }

  /** An interruption is not kept: the next caller starts again. */
  run(work: (fiber: Fiber.Fiber<unknown, unknown>) => Effect.Effect<A, E>): Effect.Effect<A, E> {
    return Effect.suspend(() => {
      let isMine = false
      const attempt: Effect.Effect<A, E> = Effect.withFiber((fiber) => {
        if (this.state === "Running") this.state = Latch.makeUnsafe()
        const { state } = this
        if (state !== "New") return "await" in state ? Effect.andThen(state.await, attempt) : state
        this.state = "Running"
        isMine = true
        return work(fiber)
      })
      return Effect.onExitPrimitive(attempt, (exit) => void (isMine && this.end(exit)))
    })
  }

  private end(exit: Exit.Exit<A, E>): void {
    const { state } = this
    this.state = exit._tag === "Failure" && Cause.hasInterrupts(exit.cause) ? "New" : exit
    if (typeof state === "object" && "await" in state) state.openUnsafe()
  }
}
