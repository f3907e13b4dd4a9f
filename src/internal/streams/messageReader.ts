import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { BodyError } from "../../Body.ts"
import type { AbortReason, MalformedHead } from "../../Errors.ts"
import type { Framing } from "../../Framing.ts"
import type { Head } from "../../Head.ts"
import type { HeadError, Message, ResponseOptions, StreamError } from "../../Message.ts"
import { standard } from "../../Policy.ts"
import { keepsAlive } from "../scan/fields.ts"
import { agreesWithRfc9112, determine, isInterim, locate } from "../scan/framing.ts"
import { endsConnection, NO_REPAIRS, Repairs } from "../scan/repairs.ts"
import { rfc9112 } from "../scan/rfc9112.ts"
import { SectionScanner } from "../scan/sectionScanner.ts"
import { BodyState, type Settings, toBody } from "./body.ts"
import { afterBody, type Source, type Step } from "./source.ts"

/** Reads the messages of one direction from a source. `S` is the failure of the policy's strategy. */
export class MessageReader<H extends Head, E, S> {
  readonly source: Source<E>
  readonly scanner: SectionScanner<MalformedHead>
  requestMethod: string | undefined
  /** The body of the latest message. It is set in the step that makes it, so a finalizer cannot miss it. */
  body: BodyState<E> | undefined = undefined
  private headOffset = 0
  private readonly settings: Settings

  constructor(source: Source<E>, kind: H["_tag"], options: ResponseOptions<S> | undefined) {
    const policy = options?.policy ?? standard
    const isRequest = kind === "Request"
    this.source = source
    this.scanner = SectionScanner.head(new Repairs(policy, isRequest))
    this.requestMethod = options?.requestMethod
    this.settings = { policy, isRequest, drain: options?.drain, watcher: options?.watcher }
  }

  /** A step that gives the next message to `onMessage`, or `onEnd` at a clean end. No body may be open. */
  step<A, X>(
    onMessage: (message: Message<H, E>) => A,
    onEnd: () => Effect.Effect<A, X> | undefined
  ): Step<A, E | S | X | HeadError> {
    const { scanner, source } = this
    const { buffer } = source
    return () => {
      if (source.aborted !== undefined) return Effect.fail(source.abortedError())
      const result = scanner.scan(buffer)
      if (result === true) return this.message(onMessage)
      if (result !== false) return this.abort("DecodeError", Cause.fail(result))
      if (source.failure !== undefined) return this.abort("TransportError", source.failure)
      if (!buffer.ended) return undefined
      if (!scanner.isBetweenMessages(buffer)) return this.abort("DecodeError", Cause.fail(scanner.truncated(buffer)))
      buffer.clear()
      return onEnd()
    }
  }

  /**
   * For connections, which have no watcher: the next message, `undefined` inside the Exit at a clean end, or
   * `undefined` itself if more bytes are needed. No body may be open.
   */
  next(): Exit.Exit<Message<H, E> | undefined, E | S | HeadError> | undefined {
    return this.step<Message<H, E> | undefined, never>(
      (message) => message,
      () => Effect.undefined
    )() as Exit.Exit<Message<H, E> | undefined, E | S | HeadError> | undefined
  }

  /** Where a field line of the latest head starts, or the head itself for -1. */
  offsetOf(fieldIndex: number): number {
    return this.headOffset + this.scanner.fields.startOf(fieldIndex)
  }

  close(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    return this.body === undefined ? Effect.void : this.body.close(exit)
  }

  private message<A>(onMessage: (message: Message<H, E>) => A): Effect.Effect<A, S> {
    const { scanner, source } = this
    this.headOffset = source.buffer.offset
    const head = scanner.takeHead(source.buffer) as H
    const result = determine(head, this.requestMethod, scanner.repairs)
    const repairs = scanner.repairs.used
    scanner.repairs.used = NO_REPAIRS
    if (Result.isFailure(result)) {
      const error = locate(result.failure, head, (index) => this.offsetOf(index))
      return this.abort("DecodeError", Cause.fail(error as S))
    }

    const framing = result.success
    const body = (this.body = new BodyState(source, framing, this.settings))
    const reusable = isInterim(head) || (!endsConnection(repairs) && this.canContinue(head, framing))
    const message = { head, framing, body: toBody(body), repairs, reusable }
    body.reusable = reusable
    if (framing._tag === "Chunked") body.message = message
    return body.afterWatcher(Effect.succeed(onMessage(message)))
  }

  private canContinue(head: Head, framing: Framing): boolean {
    if (framing._tag === "UntilClose" || framing._tag === "Tunnel" || !keepsAlive(head)) return false
    // What follows a CONNECT may already be the tunnel's first bytes.
    if (head._tag === "Request" && head.method === "CONNECT") return false
    return this.settings.policy.strategy === rfc9112 || agreesWithRfc9112(head, this.requestMethod, framing)
  }

  private abort<X>(reason: AbortReason, cause: Cause.Cause<X>): Effect.Effect<never, X> {
    this.source.abort(reason, Cause.squash(cause))
    return Effect.failCause(cause)
  }
}

/** The next message, or none at a clean end. The scope settles its body. */
export const readOne = <H extends Head, E, S>(
  source: Source<E>,
  kind: H["_tag"],
  options: ResponseOptions<S> | undefined
): Effect.Effect<Option.Option<Message<H, E>>, E | S | HeadError, Scope.Scope> =>
  afterBody(
    source,
    Effect.suspend(() => {
      const reader = new MessageReader<H, E, S>(source, kind, options)
      const step = reader.step(Option.some, () => Effect.succeedNone)
      return Effect.flatMap(
        Effect.addFinalizer((exit) => reader.close(exit)),
        () => source.until(step)
      )
    })
  )

export const messages = <H extends Head, E, S>(
  source: Source<E>,
  kind: H["_tag"],
  options: ResponseOptions<S> | undefined
): Stream.Stream<Message<H, E>, E | S | StreamError> => {
  const channel = Channel.fromTransform((_, scope) => {
    const reader = new MessageReader<H, E, S>(source, kind, options)
    const step = reader.step((message) => [message] as const, Cause.done)
    const next = (): Effect.Effect<readonly [Message<H, E>], E | S | HeadError | BodyError | Cause.Done> => {
      if (source.body !== undefined) return Effect.flatMap(source.body.settle(), next)
      const last = reader.body
      if (last === undefined) return source.until(step)
      if (!last.isSettled) return Effect.flatMap(last.settle(), next)
      // An error that only a drain has met would otherwise pass for a clean end.
      if (last.failure?.seen === false) return last.raise()
      return last.reusable ? source.until(step) : Cause.done()
    }
    return Effect.as(
      Scope.addFinalizerExit(scope, (exit) => reader.close(exit)),
      Effect.suspend(next)
    )
  })
  return Stream.fromChannel(channel) as Stream.Stream<Message<H, E>, E | S | StreamError>
}
