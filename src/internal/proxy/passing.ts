// What both directions of a proxy decide alike.
import type * as Fiber from "effect/Fiber"
import { MaxBodySize } from "effect/http/HttpIncomingMessage"
import type { Fields } from "../../Fields.ts"
import { isHeadOnly } from "../outgoing/trailers.ts"
import { CONTENT_LENGTH } from "../scan/fields.ts"
import type { BodyState } from "../streams/body.ts"
import { endToEnd } from "../write/hopByHop.ts"

/** A length is written anew from the framing, never copied from a field. */
export const isLength = (lowerName: string): boolean => lowerName === CONTENT_LENGTH

export const trailersToPass = (trailers: Fields, head: Fields): Fields => endToEnd(trailers, head, isHeadOnly)

/** Whether a body of `length` bytes has arrived whole, and is within the limit on collecting, which streaming does not have. */
export const isAtHand = <E>(body: BodyState<E>, length: number, fiber: Fiber.Fiber<unknown, unknown>): boolean =>
  body.remaining <= body.source.buffer.length &&
  length <= Number(fiber.getRef(MaxBodySize) ?? body.settings.policy.limits.collectedBody)
