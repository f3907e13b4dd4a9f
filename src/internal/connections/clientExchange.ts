// One request and its response, on the client's side. The upload runs beside the read, because a server may answer
// before it has the whole request, and a reset would discard an answer that had not been read.
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Outcome } from "../../Body.ts"
import type { Response, TransportError } from "../../Connection.ts"
import { ConnectionClosed, ConnectionTimeout, LimitExceeded } from "../../Errors.ts"
import type * as Head from "../../Head.ts"
import type { Message } from "../../Message.ts"
import { isInterim } from "../pure/framing.ts"
import { type BodyState, DEFAULT_DRAIN_MILLIS, toState } from "../streams/body.ts"
import type { Step } from "../streams/source.ts"
import type { ClientConnection, Turn } from "./client.ts"
import type { Prepared } from "./prepare.ts"
import { readAhead } from "./readAhead.ts"
import { toTunnel } from "./tunnel.ts"

/** RFC 9110 section 10.1.1: a server may never send the 100, so the body goes anyway after this. */
const CONTINUE_MILLIS = 1000

/** How long a response may still arrive after a write has failed. */
const LAST_WORDS_MILLIS = 250

/** What a pool wants to know of a response's body. */
export interface Observer {
  /** The final head is in, and its body was not over with the bytes that came with it. */
  received(isTunnel: boolean): void
  released(how: Outcome["_tag"]): void
  touched(): void
  /** Reading ahead has stopped at the budget. */
  parked(): void
}

export class ClientExchange implements Turn {
  readonly connection: ClientConnection
  body: BodyState<TransportError> | undefined = undefined
  /** The failure of the request's own body. */
  bodyFailure: Cause.Cause<unknown> | undefined = undefined
  private readonly request: Prepared
  private readonly observer: Observer | undefined
  private upload: "waiting" | "running" | "sent" | "given up" = "waiting"
  private uploading: Fiber.Fiber<unknown, unknown> | undefined = undefined
  private grace: Fiber.Fiber<unknown> | undefined = undefined
  private mayContinue = false
  private receivedBefore = 0
  private isReleased = false

  constructor(connection: ClientConnection, request: Prepared, observer?: Observer) {
    this.connection = connection
    this.request = request
    this.observer = observer
  }

  get letsNextWrite(): boolean {
    return this.upload === "sent" && !this.request.isExclusive
  }

  /** Whether any byte has come since the request began. */
  get wasAnswered(): boolean {
    return this.upload !== "waiting" && this.connection.link.source.buffer.received > this.receivedBefore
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
      this.upload = "running"
      this.uploading = Effect.runForkWith(context)(this.send() as Effect.Effect<void>)
      return this.withHeadTimeout(Effect.suspend(() => this.receive()))
    }
    if (connection.mayWrite(this)) return begin()
    const turn = connection.link.waitUntil(() => connection.closedBecause !== undefined || connection.mayWrite(this))
    return Effect.flatMap(this.withHeadTimeout(turn), begin)
  }

  close(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    if (this.body !== undefined) return this.body.close(exit)
    if (this.upload !== "waiting") return this.connection.closing("an earlier request failed or was given up", false)
    return Effect.sync(() => this.connection.leave(this))
  }

  stop(): void {
    this.uploading?.interruptUnsafe()
    this.grace?.interruptUnsafe()
  }

  private closedError(): ConnectionClosed {
    return new ConnectionClosed({ reason: this.connection.closedBecause! })
  }

  /** The clock does not run during the upload, which has the idle timeout. */
  private withHeadTimeout<A, E>(self: Effect.Effect<A, E>): Effect.Effect<A, E | ConnectionTimeout> {
    const { headMillis: millis, link } = this.connection
    if (millis === Infinity) return self
    const expiry = link
      .waitUntil(() => this.upload !== "running")
      .pipe(
        Effect.andThen(Effect.sleep(millis)),
        Effect.flatMap(() => new ConnectionTimeout({ option: "headTimeout", millis }))
      )
    return Effect.raceFirst(self, expiry)
  }

  private send(): Effect.Effect<void, never, unknown> {
    const { link } = this.connection
    const { expectsContinue, first, rest } = this.request
    let writeFailure: Cause.Cause<TransportError> | undefined
    const write = (pieces: ReadonlyArray<Uint8Array>): Effect.Effect<void, TransportError> =>
      Effect.catchCause(link.write(pieces), (cause) => Effect.failCause((writeFailure = cause)))

    let sending: Effect.Effect<unknown, unknown, unknown> = write(first)
    if (rest !== undefined) {
      if (expectsContinue) {
        const decided = link.waitUntil(() => this.mayContinue)
        sending = Effect.andThen(sending, Effect.timeoutOption(decided, CONTINUE_MILLIS))
      }
      sending = Effect.flatMap(sending, () => {
        this.mayContinue = true
        return Stream.runForEachArray(rest, write)
      })
    }
    return Effect.matchCauseEffect(sending, {
      onSuccess: () => Effect.sync(() => this.uploadEnded("sent")),
      onFailure: (cause) => {
        if (writeFailure === undefined) {
          this.bodyFailure = cause
          link.source.abort("TransportError", Cause.squash(cause))
          return Effect.sync(() => this.connection.close("the body of a request failed", false))
        }
        this.uploadEnded("given up")
        return Effect.map(Effect.sleep(LAST_WORDS_MILLIS), () => {
          if (this.body === undefined) link.source.fail(writeFailure!)
        })
      }
    })
  }

  private uploadEnded(how: "sent" | "given up"): void {
    this.upload = how
    if (this.isReleased) this.finish()
    else this.connection.link.source.wake()
  }

  private receive(): Effect.Effect<Response, unknown> {
    const { connection } = this
    const { link, reader } = connection
    const { buffer } = link.source
    if (connection.turns[0] !== this && connection.closedBecause === undefined) {
      const turn = link.waitUntil(() => connection.closedBecause !== undefined || connection.turns[0] === this)
      return Effect.flatMap(turn, () => this.receive())
    }

    const interim: Array<Head.Response> = []
    const start = buffer.offset
    const max = reader.scanner.repairs.policy.limits.head
    const read = reader.step<Response | undefined, ConnectionClosed>(
      (message) => {
        if (!isInterim(message.head)) return this.accept(message, interim)
        interim.push(message.head)
        if (message.head.status === 100) this.mayContinue = true
        return undefined
      },
      () => new ConnectionClosed({ reason: "the peer closed it without a response" })
    )
    const step: Step<Response | undefined, unknown> = () => {
      if (this.bodyFailure !== undefined) return Effect.failCause(this.bodyFailure)
      if (connection.closedBecause !== undefined) return this.closedError()
      // Interim heads are kept, so together they get the limit of one.
      if (buffer.offset - start > max) return new LimitExceeded({ limit: "head", max, offset: start + max })
      return read()
    }
    const next = (response?: Response): Effect.Effect<Response, unknown> => {
      if (response !== undefined) return Effect.succeed(response)
      if (interim.length > 0) link.source.wake()
      return Effect.flatMap(link.source.until(step), next)
    }
    reader.requestMethod = this.request.method
    return next()
  }

  private accept(message: Message<Head.Response, TransportError>, interim: ReadonlyArray<Head.Response>): Response {
    const { connection, observer, request } = this
    const body = (this.body = toState(message.body))
    if (request.expectsContinue && request.rest !== undefined && !this.mayContinue) {
      // The server has decided without the body, and cannot know whether it will still come.
      this.upload = "given up"
      this.uploading?.interruptUnsafe()
    }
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
      body.hooks = { waiting: connection.link.stalling, released, touched: () => observer?.touched() }
      readAhead(body, connection.link, observer)
    } else released("Completed")
    return Object.assign(message, { interim, tunnel: Option.none() })
  }

  /** The response is over. The connection goes on only if the request is too. */
  private finish(): void {
    const { body, connection, upload } = this
    if (!body!.reusable || !this.request.plan.keepsAlive) {
      connection.close("the last exchange did not keep it alive", upload === "sent")
    } else if (upload === "sent") {
      this.grace?.interruptUnsafe()
      connection.isUsed = true
      connection.leave(this)
    } else {
      const cut = (): void => connection.close("a response ended before its request", false)
      if (upload === "given up") return cut()
      this.grace = connection.link.fork(
        Effect.map(Effect.sleep(body!.settings.drain?.timeout ?? DEFAULT_DRAIN_MILLIS), cut)
      )
    }
  }
}
