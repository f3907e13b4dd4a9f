// From our response to Effect's.
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Cookies from "effect/http/Cookies"
import * as Headers from "effect/http/Headers"
import { DecodeError, HttpClientError, StatusCodeError } from "effect/http/HttpClientError"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import * as HttpIncomingMessage from "effect/http/HttpIncomingMessage"
import * as UrlParams from "effect/http/UrlParams"
import * as Inspectable from "effect/Inspectable"
import * as Option from "effect/Option"
import { pipeArguments } from "effect/Pipeable"
import type * as Schema from "effect/Schema"
import { type Socket, SocketError } from "effect/socket/Socket"
import * as Stream from "effect/Stream"
import type { Response, TransportError } from "../../Connection.ts"
import { BodyClosed } from "../../Errors.ts"
import type { Details } from "../../Http1Client.ts"
import { decodeUtf8, MAX_TEXT_BYTES } from "../scan/charset.ts"
import { valuesOf } from "../scan/fields.ts"
import { type BodyState, toState } from "../streams/body.ts"
import { collect, drain, streamOf } from "../streams/bodyReads.ts"
import { collectStream } from "../streams/collectStream.ts"
import { canDecode, codingsOf, decodeContent } from "../content/content.ts"

/** What a response needs of the pool that it came from. */
export interface Lease {
  /** Settles the body without keeping the caller waiting. */
  drop(exit: Exit.Exit<unknown, unknown>): void
  /** Takes the connection out of the pool. */
  handOver(): void
}

/**
 * Effect wraps a response before the caller sees it, and the wrapper passes on the same `cookies` object. Unlike the
 * headers, most requests never ask for that, and so never pay for an entry here.
 */
const byCookies = /* @__PURE__ */ new WeakMap<object, Http1Response>()

export const detailsOf = (response: HttpClientResponse.HttpClientResponse): Details | undefined =>
  byCookies.get(response.cookies)?.details

export class Http1Response extends Inspectable.Class implements HttpClientResponse.HttpClientResponse {
  readonly [HttpIncomingMessage.TypeId] = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId] = HttpClientResponse.TypeId
  readonly request: HttpClientRequest
  readonly status: number
  private readonly location: URL
  private readonly message: Response
  private readonly body: BodyState<TransportError>
  private readonly lease: Lease
  private readonly decompress: boolean
  private cachedHeaders: Headers.Headers | undefined = undefined
  private cachedCookies: Cookies.Cookies | undefined = undefined
  private collected: Effect.Effect<Uint8Array, HttpClientError> | undefined = undefined
  private isStreamed = false

  constructor(request: HttpClientRequest, location: URL, message: Response, lease: Lease, decompress: boolean) {
    super()
    this.request = request
    this.status = message.head.status
    this.location = location
    this.message = message
    this.body = toState(message.body)
    this.lease = lease
    this.decompress = decompress
  }

  get url(): string {
    return this.location.href.split("#", 1)[0]
  }

  get headers(): Headers.Headers {
    return (this.cachedHeaders ??= Headers.fromInput(this.message.head.fields))
  }

  get cookies(): Cookies.Cookies {
    if (this.cachedCookies === undefined) {
      this.cachedCookies = Cookies.fromSetCookie(valuesOf(this.message.head.fields, "set-cookie"))
      byCookies.set(this.cachedCookies, this)
    }
    return this.cachedCookies
  }

  get remoteAddress(): Option.Option<string> {
    return Option.none()
  }

  get stream(): Stream.Stream<Uint8Array, HttpClientError> {
    return Stream.suspend(() => {
      if (this.collected !== undefined) return Stream.filter(Stream.fromEffect(this.collected), (all) => all.length > 0)
      // A completed body reads as empty, which here would pass for an empty response.
      if (this.isStreamed) return Stream.fail(this.decodeError(new BodyClosed({ reason: "Consumed" })))
      this.isStreamed = true
      return Stream.mapError(this.content(this.codings()), (cause) => this.decodeError(cause))
    })
  }

  get arrayBuffer(): Effect.Effect<ArrayBuffer, HttpClientError> {
    // Always a copy: the bytes may be a view of a read that holds other responses too.
    return Effect.map(this.bytes(), (bytes) => new Uint8Array(bytes).buffer)
  }

  get text(): Effect.Effect<string, HttpClientError> {
    return Effect.map(this.bytes(), decodeUtf8)
  }

  get json(): Effect.Effect<Schema.Json, HttpClientError> {
    return Effect.flatMap(this.text, (text) =>
      Effect.try({ try: () => (text === "" ? null : JSON.parse(text)), catch: (cause) => this.decodeError(cause) })
    )
  }

  get urlParamsBody(): Effect.Effect<UrlParams.UrlParams, HttpClientError> {
    // The "&" keeps URLSearchParams from taking a leading "?" for the start of a query.
    return Effect.map(this.text, (text) => UrlParams.fromInput(new URLSearchParams(`&${text}`)))
  }

  get formData(): Effect.Effect<FormData, HttpClientError> {
    return Effect.flatMap(this.arrayBuffer, (bytes) =>
      Effect.tryPromise({
        try: () =>
          new globalThis.Response(bytes, { headers: { "content-type": this.headers["content-type"] } }).formData(),
        catch: (cause) => this.decodeError(cause)
      })
    )
  }

  get upgrade(): Effect.Effect<Socket, HttpClientError> {
    return Effect.suspend(() => {
      if (Option.isSome(this.message.tunnel)) {
        this.lease.handOver()
        return Effect.succeed(this.message.tunnel.value)
      }
      const description = "the server did not switch protocols"
      return new HttpClientError({
        reason: new StatusCodeError({ request: this.request, response: this, description })
      })
    })
  }

  get details(): Details {
    const { body, message } = this
    // Asking for the trailers first must not cost the caller the body.
    const finish = Effect.suspend((): Effect.Effect<unknown, HttpClientError> => {
      if (!this.isStreamed && !body.isClosing) return this.bytes()
      return Effect.mapError(
        Effect.flatMap(drain(body), () => (body.isDecoded ? Effect.void : body.closedError()!)),
        (cause) => this.decodeError(cause)
      )
    })
    return {
      head: message.head,
      interim: message.interim,
      get repairs() {
        return [...new Set([...message.repairs, ...body.repairs])]
      },
      trailers: Effect.map(finish, () => body.trailers)
    }
  }

  toJSON(): unknown {
    return HttpIncomingMessage.inspect(this, {
      _id: "HttpClientResponse",
      request: this.request.toJSON(),
      status: this.status
    })
  }

  pipe(): unknown {
    return pipeArguments(this, arguments)
  }

  private decodeError(cause: unknown): HttpClientError {
    return new HttpClientError({
      reason: new DecodeError({ request: this.request, response: this, ...describe(cause) })
    })
  }

  /** Transfer codings always go. Content codings stay if one is unknown, as with fetch: servers put charsets there. */
  private codings(): ReadonlyArray<string> {
    const all = codingsOf(this.message)
    if (this.decompress && all.every(canDecode)) return all
    return "codings" in this.message.framing ? this.message.framing.codings : []
  }

  private content(codings: ReadonlyArray<string>): Stream.Stream<Uint8Array, unknown> {
    const data = streamOf(this.body, false, (exit) => Effect.sync(() => this.lease.drop(exit)))
    return decodeContent(data as Stream.Stream<Uint8Array, unknown>, codings, this.body.settings.policy.limits)
  }

  private bytes(): Effect.Effect<Uint8Array, HttpClientError> {
    return Effect.withFiber((fiber) => {
      if (this.collected !== undefined) return this.collected
      if (this.isStreamed) return this.decodeError(new BodyClosed({ reason: "Consumed" }))
      const wanted = Number(
        fiber.getRef(HttpIncomingMessage.MaxBodySize) ?? this.body.settings.policy.limits.collectedBody
      )
      const max = Math.min(wanted, MAX_TEXT_BYTES)
      const codings = this.codings()
      const all = codings.length === 0 ? collect(this.body, max) : collectStream(this.content(codings), max)
      return Effect.flatMap(
        Effect.cached(Effect.mapError(all, (cause) => this.decodeError(cause))),
        (cached) => (this.collected ??= cached)
      )
    })
  }
}

/** The members of one of Effect's reasons that carry our error. */
export const describe = (cause: unknown): { readonly cause: unknown; readonly description?: string } => {
  if (!(cause instanceof Error)) return { cause }
  // A SocketError says only "An error occurred during Open"; the system's error below it names the fault.
  const below = cause instanceof SocketError && "cause" in cause.reason ? cause.reason.cause : undefined
  const named = below instanceof AggregateError ? below.errors[0] : below
  return { cause, description: named instanceof Error ? named.message : cause.message }
}
