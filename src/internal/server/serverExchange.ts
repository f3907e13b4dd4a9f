// One request and its reply, on the server's side.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { Reply, Request, TransportError } from "../../Connection.ts"
import type { EncodeError } from "../../Encoder.ts"
import { InvalidMessage } from "../../Errors.ts"
import * as Head from "../../Head.ts"
import type { Message } from "../../Message.ts"
import { listOf } from "../scan/fields.ts"
import { isInterim } from "../scan/framing.ts"
import { type BodyState, toState } from "../streams/body.ts"
import { drain } from "../streams/bodyReads.ts"
import { encode, type Encoded } from "../write/encode.ts"
import type { Link } from "../link/link.ts"
import { type Refusal, refusal, statusFor } from "./refusals.ts"
import type { Handler } from "./server.ts"
import { toTunnel } from "../link/tunnel.ts"

const CONTINUE = Head.response({ status: 100, reason: "Continue" })

/** Answers with an error status, if there is anyone to read it, and closes. */
export const refuse = (link: Link, status: Refusal | undefined, request?: Head.Request): Effect.Effect<void> => {
  if (status === undefined) return link.destroy()
  const { first } = Result.getOrThrow(encode(refusal(status), { requestMethod: request?.method, isLast: true }))
  return Effect.matchEffect(link.write(first), {
    onSuccess: () => link.closeLingering(),
    onFailure: () => link.destroy()
  })
}

export class ServerExchange {
  readonly body: BodyState<TransportError>
  private readonly link: Link
  private readonly request: Message<Head.Request, TransportError>
  private readonly expectations: ReadonlyArray<string>
  /** The client holds back its body until it sees a 100. */
  private owesContinue: boolean
  private hasReplied = false

  constructor(link: Link, request: Message<Head.Request, TransportError>) {
    this.link = link
    this.request = request
    this.body = toState(request.body)
    // RFC 9110 section 10.1.1: an HTTP/1.0 client cannot have meant it.
    this.expectations = request.head.version === "1.1" ? listOf(request.head.fields, "expect") : []
    this.owesContinue = this.expectations.length > 0
    this.body.attach({
      waiting: (wait) => Effect.andThen(Effect.ignore(this.sendContinue()), link.stalling?.(wait) ?? wait)
    })
  }

  /** Whether the reply lets the connection go on. The request's body is settled when it returns. */
  run(handler: Handler): Effect.Effect<boolean, unknown, unknown> {
    if (this.expectations.some((expectation) => expectation !== "100-continue")) {
      return Effect.as(refuse(this.link, 417, this.request.head), false)
    }
    const request: Request = Object.assign(this.request, { sendInterim: (head: Head.Response) => this.interim(head) })
    return Effect.suspend(() => handler(request)).pipe(
      Effect.flatMap((reply) => this.reply(reply)),
      Effect.scoped,
      Effect.tapCause((cause) => this.onFailure(cause)),
      Effect.onExit((exit) => this.body.close(exit))
    )
  }

  private onFailure(cause: Cause.Cause<unknown>): Effect.Effect<void> {
    const { body, link } = this
    // Once a reply has begun, only a broken connection can tell the client that it is not whole.
    if (this.hasReplied || Cause.hasInterruptsOnly(cause)) return link.destroy()
    const { fault } = body
    const status = fault === undefined ? 500 : statusFor(fault, "body")
    this.hasReplied = true
    body.abort("Closed")
    return refuse(link, status, this.request.head)
  }

  private sendContinue(): Effect.Effect<void, TransportError | EncodeError> {
    return this.owesContinue ? this.interim(CONTINUE) : Effect.void
  }

  private interim(head: Head.Response): Effect.Effect<void, TransportError | EncodeError> {
    return Effect.suspend((): Effect.Effect<void, TransportError | EncodeError> => {
      if (this.hasReplied || !isInterim(head)) {
        const reason = "an interim response has a 1xx status other than 101, and comes before the reply"
        return new InvalidMessage({ reason, text: String(head.status) })
      }
      // RFC 9110 section 15.2.
      if (this.request.head.version === "1.0") return Effect.void
      if (head.status === 100) this.owesContinue = false
      return Effect.flatMap(Effect.fromResult(encode({ head }, undefined)), ({ first }) => this.link.write(first))
    })
  }

  private reply(reply: Reply<unknown, unknown>): Effect.Effect<boolean, unknown, unknown> {
    return Effect.gen({ self: this }, function* () {
      const { body, link } = this
      const reason = misfit(reply, this.request.head)
      if (reason !== undefined) return yield* new InvalidMessage({ reason, text: String(reply.head.status) })
      // A streamed reply may be reading the request's body, and no 100 can follow its head.
      const mayRead = Stream.isStream(reply.body) && reply.head.status < 300
      if (this.owesContinue) body.hold()
      if (mayRead && !body.isDecoded) yield* this.sendContinue()

      const { method: requestMethod, version: peerVersion } = this.request.head
      const isLast =
        !this.request.reusable ||
        link.source.aborted !== undefined ||
        (!mayRead && cannotDrain(body, this.owesContinue))
      const encoded: Encoded<unknown, unknown> = yield* Effect.fromResult(
        encode(reply, { requestMethod, peerVersion, isLast })
      )
      // The other protocol starts after the request's body.
      if (encoded.plan.framing === "Tunnel") yield* drain(body)

      this.hasReplied = true
      yield* link.write(encoded.first)
      if (encoded.rest !== undefined) yield* Stream.runForEachArray(encoded.rest, (pieces) => link.write(pieces))
      if (encoded.plan.framing === "Tunnel") {
        if (reply.tunnel !== undefined) yield* reply.tunnel(toTunnel(link))
        return false
      }
      if (!encoded.plan.keepsAlive && !body.isDecoded) body.abort("Closed")
      return encoded.plan.keepsAlive
    })
  }
}

/** Why a reply's status cannot answer this request. */
const misfit = ({ head, tunnel }: Reply<unknown, unknown>, request: Head.Request): string | undefined => {
  if (isInterim(head)) return "a reply needs a final status"
  if (head.status === 101) return listOf(request.fields, "upgrade").length > 0 ? undefined : "no upgrade was asked for"
  const isUnusable = tunnel !== undefined && head.status < 300 && request.method !== "CONNECT"
  return isUnusable ? "a tunnel needs a 101, or a 2xx to CONNECT" : undefined
}

/** Whether it is already known that the rest of a request's body will not come within the budget. */
const cannotDrain = ({ drainBytes, isDecoded, remaining }: BodyState<unknown>, isWithheld: boolean): boolean =>
  !isDecoded && (isWithheld || remaining > drainBytes)
