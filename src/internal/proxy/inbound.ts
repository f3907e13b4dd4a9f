// The client's request as a proxy needs it, from our server or from another.
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as HttpBody from "effect/http/HttpBody"
import type { HttpServerError } from "effect/http/HttpServerError"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as Stream from "effect/Stream"
import { BodyClosed } from "../../Errors.ts"
import type { Fields } from "../../Fields.ts"
import type * as Head from "../../Head.ts"
import { callOf } from "../httpServer/details.ts"
import { toHeaders } from "../httpServer/requestHeaders.ts"
import type { ServerCall } from "../httpServer/serverCall.ts"
import { linesOf, respell } from "../outgoing/spelling.ts"
import { CONTENT_LENGTH, listOf } from "../scan/fields.ts"
import { endToEnd } from "../write/hopByHop.ts"
import { isAtHand, isLength, trailersToPass } from "./passing.ts"

/** Another server may speak HTTP/2, where a body needs no framing field. */
const USUALLY_BARE = ["GET", "HEAD", "OPTIONS", "TRACE", "DELETE"]

export class Inbound {
  readonly request: HttpServerRequest
  /** Undefined under another server. */
  readonly call: ServerCall | undefined
  /** The fields as they arrived. */
  private readonly received: Fields
  private readFailure: HttpServerError | undefined = undefined

  constructor(request: HttpServerRequest) {
    this.request = request
    this.call = callOf(request)
    this.received = this.call?.exchange.message.head.fields ?? linesOf(request.headers)
  }

  /** The client's own fault in sending its body. A retry that finds the body gone is not one. */
  get fault(): HttpServerError | undefined {
    return this.readFailure?.reason.cause instanceof BodyClosed ? undefined : this.readFailure
  }

  /** The Upgrade field to pass on. With h2c the client could send further requests past every route and middleware. */
  get offer(): string | undefined {
    const { upgrade } = this.request.headers
    if (upgrade === undefined || this.call?.exchange.message.head.version === "1.0") return undefined
    if (!listOf(this.received, "connection").includes("upgrade")) return undefined
    return upgrade.split(",").filter(isOfferToPass).join(",").trim() || undefined
  }

  /** Transfer codings other than chunked, which are still on the body's bytes. */
  get codings(): ReadonlyArray<string> {
    const framing = this.call?.exchange.message.framing
    return framing?._tag === "Chunked" ? framing.codings : []
  }

  get trailers(): Effect.Effect<Fields> | undefined {
    const exchange = this.call?.exchange
    if (exchange?.message.framing._tag !== "Chunked") return undefined
    return Effect.sync(() => trailersToPass(exchange.body.trailers, this.received))
  }

  /** Middleware's changes come after the filter, so that a client's Connection field cannot strip what the app has added. */
  fields(isUnwanted: (lowerName: string) => boolean): Fields {
    const { call, received, request } = this
    const fields = endToEnd(received, received, (name) => isLength(name) || isUnwanted(name))
    if (call === undefined) return fields
    // The caller sets Host, so one that has changed, as under an absolute target, keeps its place.
    const shown = Object.assign(toHeaders(received), { host: request.headers.host })
    return respell({ fields, shown }, request.headers)
  }

  /** A body that has arrived whole goes out with its head, and can be sent again. */
  body(fiber: Fiber.Fiber<unknown, unknown>): Effect.Effect<HttpBody.HttpBody, HttpServerError> {
    const { call, request } = this
    const length = this.length()
    const type = request.headers["content-type"] ?? ""
    if (length === "none") return Effect.succeed(new HttpBody.Empty())
    if (length === 0) return Effect.succeed(HttpBody.uint8Array(new Uint8Array(0), type))
    if (length !== undefined && call !== undefined && isAtHand(call.exchange.body, length, fiber)) {
      return Effect.map(request.arrayBuffer, (buffer) => HttpBody.uint8Array(new Uint8Array(buffer), type))
    }
    const noted = Stream.tapError(request.stream, (error) => Effect.sync(() => (this.readFailure ??= error)))
    return Effect.succeed(HttpBody.stream(noted, type, length))
  }

  /** Passes a 1xx response down. One that cannot be written is no reason to lose the final response. */
  interim(head: Head.Response): Effect.Effect<void> {
    const { call } = this
    if (call === undefined || (head.status === 100 && !call.connection.machine.awaitsContinue)) return Effect.void
    const fields = endToEnd(head.fields, head.fields)
    return Effect.ignore(call.exchange.sendInterim({ ...head, version: "1.1", fields }))
  }

  /** The body's size, `undefined` if that is not known, or "none". */
  private length(): number | undefined | "none" {
    const framing = this.call?.exchange.message.framing
    if (framing !== undefined) {
      return framing._tag === "Length" ? framing.length : framing._tag === "Chunked" ? undefined : "none"
    }
    const { headers, method } = this.request
    if (headers["transfer-encoding"] !== undefined) return undefined
    if (headers[CONTENT_LENGTH] !== undefined) return Number(headers[CONTENT_LENGTH])
    return USUALLY_BARE.includes(method) ? "none" : undefined
  }
}

const isOfferToPass = (offer: string): boolean => !/^\s*(?:h2c?(?:\/.*)?)?\s*$/i.test(offer)
