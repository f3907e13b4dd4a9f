// The way of an app from being served to being gone.
import * as Effect from "effect/Effect"
import type { App } from "./app.ts"
import type { Server } from "./server.ts"

export interface ShutdownPlan {
  /** How long to go on serving first. */
  readonly delayMillis: number
  /** Without it, running requests are interrupted at once, and the port stays open. */
  readonly graceful: Graceful | undefined
}

export interface Graceful {
  /** Frees the port. */
  readonly stopListening: Effect.Effect<void>
  /** How long connections get before any handler is interrupted. */
  readonly millis: number
  /** A client that reads nothing for this long is dropped sooner. */
  readonly stuckMillis: number
}

/** What a client still gets, to send or to read, once the graceful part of a shutdown is over. */
export const LAST_MILLIS = 1000

export const shutDown = (server: Server, app: App, plan: ShutdownPlan): Effect.Effect<void> =>
  Effect.suspend(() => {
    const first = server.hasOtherApps ? makeWay(server, app, plan) : windDown(server, app, plan)
    return Effect.andThen(first, () => retire(server, app))
  })

/** Another app takes the connections over, so only this one's own requests are waited for. */
const makeWay = (server: Server, app: App, { graceful }: ShutdownPlan): Effect.Effect<unknown> => {
  const calls = new Set(app.calls())
  server.withdraw(app)
  for (const upgraded of server.upgraded()) if (calls.has(upgraded.call)) upgraded.goAway()
  app.signals.draining.openUnsafe()
  app.signals.stopping.openUnsafe()
  return graceful === undefined ? Effect.void : Effect.raceFirst(app.finished(), sleep(server, graceful.millis))
}

const windDown = Effect.fnUntraced(function* (server: Server, app: App, { delayMillis, graceful }: ShutdownPlan) {
  if (delayMillis > 0 || graceful !== undefined) server.drain()
  app.signals.draining.openUnsafe()
  if (delayMillis > 0) yield* sleep(server, delayMillis)
  for (const upgraded of server.upgraded()) upgraded.goAway()
  app.signals.stopping.openUnsafe()
  if (graceful === undefined) server.resume()
  else {
    yield* graceful.stopListening
    server.stop()
    yield* Effect.raceAllFirst([
      server.emptied,
      sleep(server, graceful.millis),
      dropStuck(server, graceful.stuckMillis)
    ])
  }
  for (const upgraded of server.upgraded()) upgraded.destroy()
})

/** Shutdown waits for an uninterruptible handler, but not for the client that such a handler waits for. */
const retire = (server: Server, app: App): Effect.Effect<void> => {
  server.withdraw(app)
  const dropping = Effect.forever(Effect.map(server.sleep(LAST_MILLIS), () => app.dropSlowClients()))
  return Effect.raceFirst(app.interrupt(), dropping)
}

/** A test may move its clock past the time. One that does not must not wait for ever. */
const sleep = (server: Server, millis: number): Effect.Effect<void> =>
  Effect.raceFirst(Effect.sleep(millis), server.sleep(millis))

const dropStuck = (server: Server, millis: number): Effect.Effect<never> => {
  const round = Effect.suspend(() => {
    const stuck = server.accepted().filter(({ link }) => link.output.isStuck)
    const before = stuck.map(({ link }) => link.progress)
    return Effect.map(server.sleep(millis), () => {
      for (const [i, connection] of stuck.entries()) if (connection.link.progress === before[i]) connection.destroy()
    })
  })
  return Effect.forever(round)
}
