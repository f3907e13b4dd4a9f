// One proxied request: up through the client, and its response or its tunnel back down.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { HttpBody } from "effect/http/HttpBody"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import { InvalidMessage } from "../../Errors.ts"
import type { Options } from "../../Http1Proxy.ts"
import { encodeError } from "../httpClient/clientCall.ts"
import { requestOf } from "../httpClient/relay.ts"
import { attachRelay, withProxiedHost } from "../httpClient/relayMiddleware.ts"
import { giveUp, sendRelay } from "../httpClient/senders.ts"
import { callOf } from "../httpServer/details.ts"
import { answerFailure, refuseOrigin } from "./gatewayFailure.ts"
import type { Answer, Hop } from "./hop.ts"
import { OtherInbound } from "./otherServer.ts"
import { OurInbound } from "./ourServer.ts"
import { ownAnswer } from "./ownAnswers.ts"
import { relayResponse } from "./relayedResponse.ts"
import { upstreamAt } from "./upstream.ts"
import { upstreamRequest } from "./upstreamRequest.ts"

/** Effect's own service, by its key. Its module would load the multipart parser for everyone who imports this library. */
const CurrentRequest = /* @__PURE__ */ Context.Service<HttpServerRequest>("effect/http/HttpServerRequest")

export const forward = (origin: string | URL, options: Options): Answer => {
  const upstream = upstreamAt(origin)
  const answer = Effect.withFiber((fiber): Answer => {
    const request = Context.getUnsafe(fiber.context, CurrentRequest)
    if (upstream instanceof InvalidMessage) return refuseOrigin(request, upstream)
    const call = callOf(request)
    const inbound = call === undefined ? new OtherInbound(request) : new OurInbound(request, call)
    const hop: Hop = { inbound, upstream, options, fiber }
    return ownAnswer(inbound) ?? Effect.flatMapEager(inbound.body(fiber), (body) => exchange(body, hop))
  })
  // Outside a router a handler is uninterruptible, and a client that leaves must end the upstream request.
  return Effect.interruptible(answer)
}

/** On success, the upstream's body has been read, or the request's scope will give it up. */
const exchange = (body: HttpBody, hop: Hop): Answer => {
  const relay = upstreamRequest(body, hop)
  const request = requestOf(relay)
  const refusal = hop.inbound.refusal()
  const sent =
    refusal === undefined ? sendRelay(request, relay, hop.upstream.url, hop.fiber) : encodeError(request, refusal)
  const relayed = Effect.flatMap(sent, (response) =>
    Effect.onError(
      Effect.suspend(() => relayResponse(response, hop)),
      () => giveUp(response)
    )
  )
  return Effect.catch(relayed, (error) => {
    // The error holds the request, which `onFailure` may send again.
    attachRelay(request, relay)
    const answer = answerFailure(error, hop)
    // The origin's own name is no stranger's choice, and the app may ask a backup for it.
    const isOwnHost = hop.options.preserveHost !== true && relay.shown.host === hop.upstream.host
    return isOwnHost ? answer : withProxiedHost(answer, relay)
  })
}
