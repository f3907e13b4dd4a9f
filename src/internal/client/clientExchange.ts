// One request and its response, on the client's side.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type { Outcome } from "../../Body.ts"
import type { Response, TransportError } from "../../Connection.ts"
import { ConnectionClosed, ConnectionTimeout, LimitExceeded } from "../../Errors.ts"
import type * as Head from "../../Head.ts"
import type { Message } from "../../Message.ts"
import { isInterim } from "../scan/framing.ts"
import { type BodyState, toState } from "../streams/body.ts"
import type { Step } from "../streams/source.ts"
import type { ClientConnection, Turn } from "./client.ts"
import type { Prepared } from "./prepare.ts"
import { readAhead } from "./readAhead.ts"
import { toTunnel } from "../link/tunnel.ts"
import { Upload, type UploadListener } from "./upload.ts"

/** What a pool wants to know of a response's body. */
export interface Observer {
  /** The final head is in, and its body was not over with the bytes that came with it. */
  received(isTunnel: boolean): void
  released(how: Outcome["_tag"]): void
  touched(): void
  /** Reading ahead has stopped at the budget. */
  parked(): void
}

export class ClientExchange implements Turn, UploadListener {
  readonly connection: ClientConnection
  readonly upload: Upload
  body: BodyState<TransportError> | undefined = undefined
  isAbandoned = false
  wake: (() => void) | undefined = undefined
  private readonly request: Prepared
  private readonly observer: Observer | undefined
  private grace: Fiber.Fiber<unknown> | undefined = undefined
  private receivedBefore = Infinity
  private isReleased = false

  constructor(connection: ClientConnection, request: Prepared, observer?: Observer) {
    this.connection = connection
    this.upload = new Upload(request)
    this.request = request
    this.observer = observer
  }

  get letsNextWrite(): boolean {
    return this.upload.state === "sent" && !this.request.isExclusive && !this.isAbandoned
  }

  /** Whether any byte has come since the request began. */
  get wasAnswered(): boolean {
    return this.connection.link.source.buffer.received > this.receivedBefore
  }

  /** Joins the queue at once, sends the request, and reads up to the final head. `close` must follow a failure. */
  start(context: Context.Context<never>): Effect.Effect<Response, unknown> {
    const { connection } = this
    if (connection.closedBecause !== undefined) return this.closedError()
    connection.turns.push(this)
    const begin = (): Effect.Effect<Response, unknown> => {
      if (connection.isUsed && connection.turns[0] === this) connection.checkIdle()
      if (connection.closedBecause !== undefined) return this.closedError()
      this.receivedBefore = connection.link.source.buffer.received
      this.upload.start(connection.link, context, this)
      const atFront = connection.turns[0] === this ? Effect.void : this.awaitTurn(() => connection.turns[0] === this)
      return this.withHeadTimeout(Effect.flatMap(atFront, () => this.receive()))
    }
    if (connection.mayWrite(this)) return begin()
    return Effect.flatMap(this.withHeadTimeout(this.awaitTurn(() => connection.mayWrite(this))), begin)
  }

  close(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    if (this.body !== undefined) return this.body.close(exit)
    return Effect.sync(() => {
      if (this.upload.state === "waiting") this.connection.leave(this)
      else this.connection.abandon(this)
    })
  }

  stop(): void {
    this.upload.stop()
    this.grace?.interruptUnsafe()
  }

  uploadEnded(): void {
    const { connection } = this
    const { bodyFailure } = this.upload
    if (this.isReleased) this.finish()
    else if (bodyFailure === undefined) connection.wakeAfter(this)
    else {
      // Whoever reads this response's body should learn why it stops.
      if (this.body !== undefined) connection.link.source.abort("TransportError", Cause.squash(bodyFailure))
      connection.abandon(this)
    }
  }

  writeFailed(cause: Cause.Cause<TransportError>): void {
    if (this.connection.turns[0] !== this) this.connection.abandon(this)
    else if (this.body === undefined) this.connection.link.source.fail(cause)
  }

  private closedError(): ConnectionClosed {
    return new ConnectionClosed({ reason: this.connection.closedBecause ?? "the request was given up" })
  }

  private awaitTurn(hasCome: () => boolean): Effect.Effect<void> {
    const woken = Effect.callback<void>((resume) => {
      this.wake = () => {
        if (hasCome() || this.isAbandoned || this.connection.closedBecause !== undefined) resume(Effect.void)
      }
      this.wake()
    })
    // Each exchange wakes the next, which without this would nest a deep pipeline on one stack.
    return Effect.andThen(woken, Effect.yieldNow)
  }

  /** The clock does not run during the upload, which has the idle timeout, nor while earlier exchanges make progress. */
  private withHeadTimeout<A, E>(self: Effect.Effect<A, E>): Effect.Effect<A, E | ConnectionTimeout> {
    const { headMillis: millis, link, turns } = this.connection
    if (millis === Infinity) return self
    const expiry = (): Effect.Effect<never, ConnectionTimeout> => {
      const before = turns[0] === this ? undefined : link.progress
      return Effect.flatMap(Effect.sleep(millis), () =>
        before === undefined || before === link.progress
          ? new ConnectionTimeout({ option: "headTimeout", millis })
          : expiry()
      )
    }
    return Effect.raceFirst(self, Effect.flatMap(this.upload.awaitEnd(), expiry))
  }

  private receive(): Effect.Effect<Response, unknown> {
    const { connection, upload } = this
    const { link, reader } = connection
    const { buffer } = link.source
    const interim: Array<Head.Response> = []
    const start = buffer.offset
    const max = reader.scanner.repairs.policy.limits.head
    const read = reader.step<Response | undefined, ConnectionClosed>(
      (message) => {
        if (!isInterim(message.head)) return this.accept(message, interim)
        interim.push(message.head)
        if (message.head.status === 100) upload.proceed()
        return undefined
      },
      () => new ConnectionClosed({ reason: "the peer closed it without a response" })
    )
    const step: Step<Response | undefined, unknown> = () => {
      if (upload.bodyFailure !== undefined) return Effect.failCause(upload.bodyFailure)
      if (connection.closedBecause !== undefined || this.isAbandoned) return this.closedError()
      // Interim heads are kept, so together they get the limit of one.
      if (buffer.offset - start > max) return new LimitExceeded({ limit: "head", max, offset: start + max })
      reader.requestMethod = this.request.method
      return read()
    }
    const next = (response?: Response): Effect.Effect<Response, unknown> =>
      response === undefined ? Effect.flatMap(link.source.until(step), next) : Effect.succeed(response)
    return next()
  }

  private accept(message: Message<Head.Response, TransportError>, interim: ReadonlyArray<Head.Response>): Response {
    const { connection, observer } = this
    const body = (this.body = toState(message.body))
    this.upload.answered()
    if (message.framing._tag === "Tunnel") {
      observer?.received(true)
      return Object.assign(message, { interim, tunnel: Option.some(toTunnel(connection.link)) })
    }

    const released = (how: Outcome["_tag"]): void => {
      observer?.released(how)
      this.isReleased = true
      if (how === "Aborted") connection.close("a response was aborted", false)
      else this.finish()
    }
    if (body.holdsSource) {
      body.attach({ waiting: connection.link.stalling, released, touched: () => observer?.touched() })
      readAhead(body, connection.link, observer)
    } else released("Completed")
    return Object.assign(message, { interim, tunnel: Option.none() })
  }

  /** The response is over. The connection goes on only if the request is too. */
  private finish(): void {
    const { body, connection } = this
    const upload = this.upload.state
    if (!body!.reusable || !this.request.plan.keepsAlive) {
      connection.close("the last exchange did not keep it alive", upload === "sent")
    } else if (upload === "sent") {
      this.grace?.interruptUnsafe()
      connection.isUsed = true
      connection.leave(this)
    } else {
      const cut = (): void => connection.close("a response ended before its request", false)
      if (upload === "given up") return cut()
      this.grace = connection.link.fork(Effect.map(Effect.sleep(body!.drainTimeout), cut))
    }
  }
}
