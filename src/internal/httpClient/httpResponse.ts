// From our response to Effect's.
import * as Effect from "effect/Effect"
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
import { make as makeSocket, type Socket, SocketError } from "effect/socket/Socket"
import * as Stream from "effect/Stream"
import type { Response, TransportError } from "../../Connection.ts"
import type * as Head from "../../Head.ts"
import type { Details } from "../../Http1Client.ts"
import { canDecode, codingsOf, contentOf } from "../content/content.ts"
import type { ContentRepair } from "../content/endings.ts"
import { ownCopy, owned } from "../content/owned.ts"
import { parseJson } from "../content/json.ts"
import { blameMaxBodySize, chainCauses } from "../link/causes.ts"
import { decodeUtf8, MAX_TEXT_BYTES } from "../scan/charset.ts"
import { valuesOf } from "../scan/fields.ts"
import { type BodyState, toState } from "../streams/body.ts"
import { collect, trailers } from "../streams/bodyReads.ts"
import { collectStream } from "../streams/collectStream.ts"
import { Hidden } from "../streams/hidden.ts"
import { compareByIdentity } from "../streams/identity.ts"
import type { Lease } from "./lease.ts"

/** While `ownResponse` asks, the responses whose `upgrade` getter has been read. */
let reached: Array<Http1Response> | undefined

/**
 * Our response inside any wrappers, Effect's or the app's. Undefined for another client's. All that wrappers have in common
 * is that they forward getters, so this reads the one that stands for the connection, and sees where that arrives.
 */
export const ownResponse = (response: HttpClientResponse.HttpClientResponse): Http1Response | undefined => {
  if (response instanceof Http1Response) return response
  const outer = reached
  const found: Array<Http1Response> = (reached = [])
  try {
    void response.upgrade
    return found.at(-1)
  } finally {
    reached = outer
  }
}

export const detailsOf = (response: HttpClientResponse.HttpClientResponse): Details | undefined =>
  ownResponse(response)?.details(response)

/**
 * A field has one code point per byte, and a URL would encode each of those as UTF-8 again. So the bytes of a
 * redirect's target are escaped here, which is how browsers read it.
 */
const headersOf = ({ fields, status }: Head.Response): Headers.Headers => {
  const headers = Headers.fromInput(fields)
  if (status < 300 || status > 399 || headers.location === undefined) return headers
  const escaped = headers.location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`
  )
  return Headers.set(headers, "location", escaped)
}

/** The members that hold credentials or lead to them, and so are hidden from code that walks over a response. */
interface Inner {
  readonly location: URL
  readonly message: Response
  readonly body: BodyState<TransportError>
  readonly lease: Lease
  /** The one read that `text`, `json` and the like share, from the first use of any of them. */
  collected: Effect.Effect<Uint8Array, HttpClientError> | undefined
  headers: Headers.Headers | undefined
  cookies: Cookies.Cookies | undefined
  /** This response as it left our client: itself, or in Effect's wrapper. Any other wrapper is the app's. */
  given: HttpClientResponse.HttpClientResponse
}

export class Http1Response extends Inspectable.Class implements HttpClientResponse.HttpClientResponse {
  static {
    compareByIdentity(this)
  }

  readonly [HttpIncomingMessage.TypeId] = HttpIncomingMessage.TypeId
  readonly [HttpClientResponse.TypeId] = HttpClientResponse.TypeId
  readonly request: HttpClientRequest
  readonly status: number
  private readonly hidden: Hidden<Inner>
  private readonly decompress: boolean
  private contentRepairs: ReadonlyArray<ContentRepair> | undefined = undefined

  constructor(request: HttpClientRequest, location: URL, message: Response, lease: Lease, decompress: boolean) {
    super()
    this.request = request
    this.status = message.head.status
    const body = toState(message.body)
    this.hidden = new Hidden({
      location,
      message,
      body,
      lease,
      collected: undefined,
      headers: undefined,
      cookies: undefined,
      given: this
    })
    this.decompress = decompress
  }

  get url(): string {
    return this.inner.location.href.split("#", 1)[0]
  }

  get headers(): Headers.Headers {
    return (this.inner.headers ??= headersOf(this.inner.message.head))
  }

  get cookies(): Cookies.Cookies {
    return (this.inner.cookies ??= Cookies.fromSetCookie(valuesOf(this.inner.message.head.fields, "set-cookie")))
  }

  get remoteAddress(): Option.Option<string> {
    return Option.none()
  }

  get stream(): Stream.Stream<Uint8Array, HttpClientError> {
    return Stream.suspend(() => {
      if (this.inner.collected !== undefined) {
        return Stream.filter(Stream.fromEffect(Effect.map(this.bytes(), ownCopy)), (all) => all.length > 0)
      }
      if (this.inner.body.reader !== undefined) this.inner.lease.keepForReader()
      return Stream.mapError(Stream.map(this.content(this.codings()), owned), (cause) => this.decodeError(cause))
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
      Effect.try({ try: () => parseJson<Schema.Json>(text), catch: (cause) => this.decodeError(cause) })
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
    reached?.push(this)
    return Effect.suspend(() => {
      if (Option.isSome(this.inner.message.tunnel)) {
        this.inner.lease.handOver()
        return Effect.succeed(this.inner.message.tunnel.value)
      }
      const description = "the server did not switch protocols"
      return new HttpClientError({
        reason: new StatusCodeError({ request: this.request, response: this, description })
      })
    })
  }

  /** `wrapper` is this response as the caller has it. */
  details(wrapper: HttpClientResponse.HttpClientResponse): Details {
    const { body, lease, message } = this.inner
    const contentRepairs = (): ReadonlyArray<ContentRepair> => this.contentRepairs ?? []
    return {
      head: message.head,
      interim: message.interim,
      get repairs() {
        return [...new Set([...message.repairs, ...body.repairs])]
      },
      get contentRepairs() {
        return contentRepairs()
      },
      // Asking for the trailers first must not cost the caller the body.
      trailers: Effect.suspend(() =>
        this.inner.collected !== undefined || body.isFree
          ? Effect.map(this.bytes(), () => body.trailers)
          : Effect.mapError(trailers(body), (cause) => this.decodeError(cause))
      ),
      get tunnel() {
        return Option.map(message.tunnel, ({ reader, writer }) => {
          lease.handOver()
          // Only the wrapper can tell Effect not to abort the request when the response is collected.
          const taken = Effect.ignore(wrapper.upgrade)
          return makeSocket({ reader: Effect.andThen(taken, reader), writer: Effect.andThen(taken, writer) })
        })
      }
    }
  }

  /** Whether reading the body undoes a Content-Encoding. */
  get isDecompressed(): boolean {
    const { framing } = this.inner.message
    return this.decompress && this.codings().length > ("codings" in framing ? framing.codings.length : 0)
  }

  leavesAs(given: HttpClientResponse.HttpClientResponse): void {
    this.inner.given = given
  }

  /** For a proxy, which reads the message itself. */
  parts(): Readonly<Pick<Inner, "given" | "lease" | "message">> {
    return this.inner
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

  private get inner(): Inner {
    return this.hidden.value
  }

  private decodeError(cause: unknown): HttpClientError {
    return new HttpClientError({
      reason: new DecodeError({ request: this.request, response: this, ...describe(cause) })
    })
  }

  /**
   * The codings to undo. Transfer codings always are. As with fetch, no content coding is undone if one of them is
   * unknown, because some servers put a charset in Content-Encoding.
   */
  private codings(): ReadonlyArray<string> {
    const all = codingsOf(this.inner.message)
    if (this.decompress && all.every(canDecode)) return all
    return "codings" in this.inner.message.framing ? this.inner.message.framing.codings : []
  }

  private content(codings: ReadonlyArray<string>): Stream.Stream<Uint8Array, unknown> {
    return contentOf(this.inner.message, codings, {
      leave: (exit) => Effect.sync(() => this.inner.lease.drop(exit)),
      repaired: (repair) => (this.contentRepairs = [...new Set(this.contentRepairs).add(repair)])
    })
  }

  private bytes(): Effect.Effect<Uint8Array, HttpClientError> {
    return Effect.suspend(
      () =>
        this.inner.collected ?? Effect.flatMap(Effect.cached(this.readAll()), (all) => (this.inner.collected ??= all))
    )
  }

  private readAll(): Effect.Effect<Uint8Array, HttpClientError> {
    return Effect.withFiber((fiber) => {
      const maxBodySize = fiber.getRef(HttpIncomingMessage.MaxBodySize)
      const wanted = maxBodySize ?? this.inner.body.settings.policy.limits.collectedBody
      const max = Math.min(Number(wanted), MAX_TEXT_BYTES)
      const codings = this.codings()
      const all = codings.length === 0 ? collect(this.inner.body, max) : collectStream(this.content(codings), max)
      return Effect.mapError(all, (cause) => this.decodeError(blameMaxBodySize(cause, maxBodySize)))
    })
  }
}

/** The members of one of Effect's reasons that carry our error. */
export const describe = (cause: unknown): { readonly cause: unknown; readonly description?: string } => {
  if (!(cause instanceof Error)) return { cause }
  chainCauses(cause)
  // A SocketError says only "An error occurred during Open"; the system's error below it names the fault.
  const below = cause instanceof SocketError && "cause" in cause.reason ? cause.reason.cause : undefined
  const named = below instanceof AggregateError ? below.errors[0] : below
  return { cause, description: named instanceof Error ? named.message : cause.message }
}
