// An app that is being served: a fiber for each request.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as HttpEffect from "effect/http/HttpEffect"
import type { HttpMiddleware } from "effect/http/HttpMiddleware"
import { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import { tell } from "../link/transport.ts"
import { Roster } from "../tuning/roster.ts"
import { tuple } from "../tuning/lists.ts"
import type { ServerCall } from "./serverCall.ts"
import { callOf } from "./details.ts"
import { toRequest } from "./request.ts"
import { ShutdownSignal, type Signals } from "./shutdownSignal.ts"

export type Handler = Effect.Effect<HttpServerResponse, unknown, HttpServerRequest | Scope.Scope>

export class App {
  readonly signals: Signals = { draining: Latch.makeUnsafe(), stopping: Latch.makeUnsafe() }
  private readonly handled: Effect.Effect<void, never, HttpServerRequest>
  private readonly services: Context.Context<never>
  private readonly running = new Roster<[call: ServerCall, fiber: Fiber.Fiber<void>]>()

  constructor(handler: Handler, middleware: HttpMiddleware | undefined, services: Context.Context<never>) {
    this.handled = HttpEffect.toHandled(
      handler,
      (request, response) => callOf(request)!.send(request, response),
      middleware
    )
    // Effect copies a context once a few services have been added to it. From a flat one, a request stays below that.
    this.services = Context.makeUnsafe(new Map(Context.add(services, ShutdownSignal, this.signals).mapUnsafe))
  }

  run(call: ServerCall): void {
    const fiber = Effect.runForkWith(Context.add(this.services, HttpServerRequest, toRequest(call)))(this.handled)
    const exit = fiber.pollUnsafe()
    if (exit !== undefined) return call.finish(exit)
    const place = this.running.add(tuple(call, fiber))
    fiber.addObserver((exit) => {
      place.leave()
      tell(call.connection.link, () => call.finish(exit))
    })
    call.suspended(fiber)
  }

  calls(): Array<ServerCall> {
    return this.running.items().map(([call]) => call)
  }

  /** Waits for the requests that are running now. */
  finished(): Effect.Effect<unknown> {
    return Effect.suspend(() => Fiber.awaitAll(this.fibers()))
  }

  /** Waits for handlers that are uninterruptible. */
  interrupt(): Effect.Effect<void> {
    return Effect.suspend(() => Fiber.interruptAll(this.fibers()))
  }

  /** Destroys the connections on which a request is waiting to read or to write. */
  dropSlowClients(): void {
    for (const call of this.calls()) if (call.awaitsClient) call.connection.destroy()
  }

  private fibers(): Array<Fiber.Fiber<void>> {
    return this.running.items().map(([, fiber]) => fiber)
  }
}
