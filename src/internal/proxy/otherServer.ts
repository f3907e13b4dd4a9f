// The adapter for a request from another server, or one that middleware has wrapped. It has only Effect's interface.
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpBody from "effect/http/HttpBody"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import type { Fields } from "../../Fields.ts"
import { attach, attachmentsOf } from "../outgoing/attachments.ts"
import { beforeSending, servesAnother } from "../outgoing/effectPrivate.ts"
import type { SetCookies } from "../outgoing/setCookies.ts"
import { linesOf } from "../outgoing/spelling.ts"
import { isNamed } from "../scan/ascii.ts"
import { CONTENT_LENGTH, members, TRANSFER_ENCODING } from "../scan/fields.ts"
import { endToEnd } from "../write/hopByHop.ts"
import { Inbound, type NameTest, type Reading, USUALLY_BARE } from "./inbound.ts"
import { NOT_IMPLEMENTED } from "./ownAnswers.ts"
import { isLength } from "./passing.ts"

/** A web Request, or one of node:http or node:http2. */
interface Source {
  readonly url?: string
  readonly socket?: { readonly encrypted?: boolean }
  readonly headers?: Readonly<Record<string, unknown>>
}

const lengthOf = ({ headers, method, source }: HttpServerRequest): Inbound["length"] => {
  if (headers[TRANSFER_ENCODING] !== undefined) return undefined
  if (headers[CONTENT_LENGTH] !== undefined) return Number(headers[CONTENT_LENGTH])
  // HTTP/2 needs no framing field, and `HttpMiddleware.decompression` removes the length.
  const hadBody =
    source instanceof Request ? source.body !== null : Number((source as Source).headers?.[CONTENT_LENGTH]) > 0
  return USUALLY_BARE.includes(method) && !hadBody ? "none" : undefined
}

export class OtherInbound extends Inbound {
  protected readonly identity: Source
  /** Another server does not tell whether a reader that was stopped has had any data. */
  protected readonly isSpent = true
  readonly version = undefined
  readonly protocol: string
  readonly codings: ReadonlyArray<string>
  readonly length: Inbound["length"]
  readonly upgrade = undefined
  readonly highestStatus = 599

  constructor(request: HttpServerRequest) {
    super(request, linesOf(request.headers))
    this.identity = request.source
    const { socket } = this.identity
    const isSecure = socket === undefined ? request.originalUrl.startsWith("https:") : socket.encrypted === true
    this.protocol = request.protocol ?? (isSecure ? "https" : "http")
    const named = request.headers[TRANSFER_ENCODING]
    this.codings = named === undefined ? [] : members(named).filter((coding) => coding !== "chunked")
    this.length = lengthOf(request)
  }

  /** `originalUrl` comes last, because it is put together from a Host field that may hold a slash. */
  get sentTarget(): string {
    return this.identity.url ?? this.request.originalUrl
  }

  objection(): Reading<HttpServerResponse> | undefined {
    const needed = this.offer?.toLowerCase() === "websocket" ? "a WebSocket" : this.codings[0] && "a transfer coding"
    if (!needed) return undefined
    return Effect.andThen(Effect.logError(`Http1Proxy passes ${needed} only under NodeHttp1Server`), NOT_IMPLEMENTED)
  }

  fields(isUnwanted: NameTest): Fields {
    return endToEnd(this.received, this.received, (name) => isLength(name) || isUnwanted(name))
  }

  trailers(): undefined {}

  protected content(type: string, length: number | undefined): Reading<HttpBody.HttpBody> {
    const body = HttpBody.stream(this.once(this.request.stream), type, length)
    return Effect.succeed(attach(body, { refusal: () => this.refusal() }))
  }

  interim(): Effect.Effect<void> {
    return Effect.void
  }

  /**
   * node:http throws for a Trailer field on a message without chunks. Given a Connection field, it keeps a connection open
   * that its client has asked it to close.
   */
  sendable(fields: Fields): Fields {
    return fields.filter(([name]) => !isNamed(name, "trailer") && !isNamed(name, "connection"))
  }

  /** The Set-Cookie lines are put back just before the response is sent, or at once if Effect offers no hook for that. */
  answer(
    response: HttpServerResponse,
    setCookies: SetCookies | undefined,
    context: Context<never>
  ): HttpServerResponse {
    if (setCookies === undefined) return response
    const isWeb = this.identity instanceof Request
    // A cache may send the response to later clients, with no `restore`. They must not get cookies whose header was removed.
    // A web handler can send several lines only as cookies.
    if (!isWeb || setCookies.lines.length === 1) setCookies.withholdWhen(servesAnother(context))
    const restore = (sent: HttpServerResponse): HttpServerResponse => {
      const carried = attachmentsOf(sent.body)?.setCookies
      if (carried !== undefined && carried !== setCookies) return sent
      return setCookies.restore(sent, carried !== undefined, isWeb)
    }
    return beforeSending(context, restore) ? response : restore(response)
  }
}
