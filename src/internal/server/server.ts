// The server role: read a request, answer it, and go on while both sides can.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Socket } from "effect/socket/Socket"
import type { Options, Reply, Request, TransportError } from "../../Connection.ts"
import type * as Head from "../../Head.ts"
import type { Message } from "../../Message.ts"
import { MessageReader } from "../streams/messageReader.ts"
import { Link } from "../link/link.ts"
import { checkHost, statusFor } from "./refusals.ts"
import { refuse, ServerExchange } from "./serverExchange.ts"
import { nowMillis, toMillis } from "../link/time.ts"

export const DEFAULT_TIMEOUT_MILLIS = 60_000

type Reader = MessageReader<Head.Request, TransportError, unknown>

export type Handler = (request: Request) => Effect.Effect<Reply<unknown, unknown>, unknown, unknown>

/** The next request, or `undefined` when the peer has closed, reset or stayed silent between requests. */
const nextRequest = Effect.fnUntraced(function* (
  link: Link,
  reader: Reader,
  timeouts: Record<"headTimeout" | "idleTimeout", number>
): Effect.fn.Return<Message<Head.Request, TransportError> | undefined, unknown> {
  const clock = yield* Clock.Clock
  const { scanner, source } = reader
  const step = reader.step<Message<Head.Request, TransportError> | undefined, never>(
    (message) => message,
    () => Effect.undefined
  )
  // Deadlines, not timeouts per read, or a peer could hold the connection by sending a byte now and then.
  const deadlines: Partial<typeof timeouts> = {}
  const waiting = (wait: Effect.Effect<void>): Effect.Effect<void> => {
    const option = scanner.isBetweenMessages(source.buffer) ? "idleTimeout" : "headTimeout"
    const now = nowMillis(clock)
    return link.failAfter(wait, (deadlines[option] ??= now + timeouts[option]) - now, option, timeouts[option])
  }
  const isGone = (): boolean => source.failure !== undefined && scanner.isBetweenMessages(source.buffer)
  return yield* source
    .until(() => (isGone() ? Effect.undefined : step()), waiting)
    .pipe(Effect.tapError((error) => refuse(link, statusFor(error, scanner.awaitsStartLine ? "startLine" : "fields"))))
})

export const serve = Effect.fnUntraced(function* (
  socket: Socket,
  handler: Handler,
  options: Options<unknown> | undefined
): Effect.fn.Return<void, unknown, unknown> {
  const headTimeout = toMillis(options?.headTimeout, DEFAULT_TIMEOUT_MILLIS)
  const idleTimeout = toMillis(options?.idleTimeout, DEFAULT_TIMEOUT_MILLIS)
  const link = yield* Link.open(socket, yield* Scope.fork(yield* Effect.scope), idleTimeout)
  // Every orderly end has closed the link by then.
  yield* Effect.addFinalizer(() => link.destroy())
  const reader: Reader = new MessageReader(link.source, "Request", { policy: options?.policy, drain: options?.drain })

  for (;;) {
    const request = yield* nextRequest(link, reader, { headTimeout, idleTimeout })
    if (request === undefined) return yield* link.close()
    const badHost = checkHost(request.head, (index) => reader.offsetOf(index))
    if (badHost !== undefined) return yield* Effect.andThen(refuse(link, 400, request.head), badHost)

    const exchange = new ServerExchange(link, request)
    const goesOn = yield* exchange.run(handler)
    const failure = exchange.body.unseenFailure
    if (goesOn && link.source.aborted === undefined && request.reusable) continue
    yield* link.closeLingering()
    // A fault that only the drain met has been told to nobody yet.
    return failure !== undefined && Cause.hasFails(failure) ? yield* Effect.failCause(failure) : undefined
  }
}, Effect.scoped)
