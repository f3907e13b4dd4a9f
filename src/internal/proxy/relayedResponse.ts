// From the upstream's response to the one that goes to the client.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpBody from "effect/http/HttpBody"
import { DecodeError, HttpClientError } from "effect/http/HttpClientError"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InvalidMessage } from "../../Errors.ts"
import type { Field, Fields } from "../../Fields.ts"
import * as Head from "../../Head.ts"
import { describe, ownResponse } from "../httpClient/httpResponse.ts"
import { giveUp } from "../httpClient/senders.ts"
import { headersAsNode } from "../httpServer/requestHeaders.ts"
import { attach, type Attachments } from "../outgoing/attachments.ts"
import { exactResponse } from "../outgoing/effectPrivate.ts"
import { SetCookies } from "../outgoing/setCookies.ts"
import { ViewBody } from "../outgoing/viewBody.ts"
import { whyNotSwitch } from "../protocol/asked.ts"
import { combined, isFramingField, valuesOf } from "../scan/fields.ts"
import { endToEnd } from "../write/hopByHop.ts"
import { logFailure } from "./gatewayFailure.ts"
import type { Hop } from "./hop.ts"
import { fromAnother } from "./otherClient.ts"
import { fromOurs } from "./ourClient.ts"
import { isLength } from "./passing.ts"
import type { Received } from "./received.ts"
import { rewriteUrls } from "./rewriteUrls.ts"
import { splice } from "./splice.ts"

type Relayed = Effect.Effect<HttpServerResponse.HttpServerResponse, HttpClientError, Scope.Scope>

export const relayResponse = (response: HttpClientResponse, hop: Hop): Relayed => {
  const { status } = response
  const ours = ownResponse(response)
  const received = ours === undefined ? fromAnother(response, false) : fromOurs(ours, response, hop.fiber)
  if (received instanceof Error) return unusable(response, received)
  const refusal = checkStatus(status, hop.inbound.highestStatus)
  if (refusal !== undefined) return unusable(response, refusal)
  const fields = fieldsToPass(response, received, hop)
  if (status === 101) return switchProtocols(response, received, fields, hop)
  const { length, whole } = received
  if (length !== undefined && status !== 204 && status !== 205) fields.push(["Content-Length", String(length)])
  const relayed = withBody(response, received, fields, hop)
  if (whole !== undefined) return relayed
  // Middleware may fail, or answer with something else, and then nobody reads the body.
  return Effect.andThen(
    Scope.addFinalizer(Context.getUnsafe(hop.fiber.context, Scope.Scope), giveUp(response)),
    relayed
  )
}

const checkStatus = (status: number, highest: number): InvalidMessage | undefined =>
  status === 101 || (status >= 200 && status <= highest)
    ? undefined
    : new InvalidMessage({ reason: `the status is not from 200 to ${highest}`, text: String(status) })

const fieldsToPass = ({ request, status }: HttpClientResponse, { fields }: Received, hop: Hop): Array<Field> => {
  const { inbound, options } = hop
  const kept = endToEnd(fields, fields, isLength)
  const mapped = options.rewriteUrls === true ? rewriteUrls(kept, request.headers.host, hop) : kept
  const passed = inbound.sendable(status === 426 ? [...mapped, ...requiredUpgrade(fields)] : mapped)
  return (options.responseFields?.(passed, inbound.request) ?? passed).filter(([name]) => !isFramingField(name))
}

/** RFC 9110 section 15.5.22: a 426 must say which protocols would do. */
const requiredUpgrade = (fields: Fields): Fields => {
  const protocols = combined(fields, "upgrade")
  return protocols === undefined ? [] : upgradeTo(protocols)
}

const upgradeTo = (protocols: string): Fields => [
  ["Upgrade", protocols],
  ["Connection", "Upgrade"]
]

const withBody = (
  response: HttpClientResponse,
  received: Received,
  fields: Fields,
  { fiber, inbound }: Hop
): Relayed => {
  const { length, passage, reason, trailers, whole } = received
  const shown = headersAsNode(fields)
  const setCookies =
    shown["set-cookie"] === undefined ? undefined : new SetCookies(valuesOf(fields, "set-cookie"), shown, reason)
  const statusText = setCookies?.statusText ?? reason
  const type = shown["content-type"] ?? ""
  const carrying = (body: HttpBody.HttpBody, passes?: Attachments["passes"]): HttpServerResponse.HttpServerResponse => {
    const head = { status: response.status, statusText, cookies: setCookies?.cookies }
    attach(body, { spelling: { fields, shown }, setCookies, trailers, passes })
    return inbound.answer(exactResponse(head, shown, body), setCookies, fiber.context)
  }
  if (whole === undefined) {
    // A bad chunk from the client also cuts the upstream's response, and is not logged as the upstream's failure.
    const logged = (data: Stream.Stream<Uint8Array, Error>): Stream.Stream<Uint8Array, Error> =>
      Stream.tapError(data, (cause) => (inbound.fault ? Effect.void : logFailure(unusable(response, cause))))
    const stream = logged(received.stream())
    const passes: Attachments["passes"] = passage && { stream, passage: (borrower) => logged(passage(borrower)) }
    return Effect.succeed(carrying(HttpBody.stream(stream, type, length), passes))
  }
  return Effect.mapBoth(whole, {
    onSuccess: (bytes) => carrying(bytes.length === 0 ? new HttpBody.Empty() : new ViewBody(bytes, type)),
    onFailure: (cause) => unusable(response, cause)
  })
}

const switchProtocols = (
  response: HttpClientResponse,
  received: Received,
  fields: Fields,
  { inbound }: Hop
): Relayed => {
  const { link, reason = "Switching Protocols" } = received
  const { request, upgrade } = inbound
  const protocol = combined(received.fields, "upgrade") ?? ""
  const head = Head.response({ status: 101, reason, fields: [...upgradeTo(protocol), ...fields] })
  const upgrades = upgrade?.offer ?? ""
  const misfit = whyNotSwitch({ method: request.method, version: "1.1", expectation: "none", upgrades }, head)
  if (misfit !== undefined) return unusable(response, new InvalidMessage({ reason: misfit, text: "101" }))
  return Effect.flatMap(response.upgrade, (socket) =>
    Effect.mapError(splice(upgrade!.call, head, socket, link), (cause) => unusable(response, cause))
  )
}

const unusable = (response: HttpClientResponse, cause: unknown): HttpClientError =>
  cause instanceof HttpClientError
    ? cause
    : new HttpClientError({ reason: new DecodeError({ request: response.request, response, ...describe(cause) }) })
