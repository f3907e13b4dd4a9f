// Our errors, made ready to be the cause of one of Effect's.
import type { ByteSize } from "effect/ByteSize"
import { SocketError } from "effect/socket/Socket"
import { LimitExceeded } from "../../Errors.ts"

/** How far a chain of causes is followed. An app's error may be its own cause. */
const MAX_DEPTH = 8

/** A SocketError keeps the system's error in its `reason`, where code that follows `cause` would never find it. */
export const chainCauses = (error: Error): void => {
  let link: unknown = error
  for (let depth = 0; link instanceof Error && depth < MAX_DEPTH; depth++, link = link.cause) {
    if (!(link instanceof SocketError) || link.cause !== undefined || !("cause" in link.reason)) continue
    Reflect.defineProperty(link, "cause", { value: link.reason.cause, writable: true, configurable: true })
  }
}

/** Makes an error name Effect's `MaxBodySize`, if that is the limit that it met. */
export const blameMaxBodySize = (error: unknown, maxBodySize: ByteSize | undefined): unknown =>
  error instanceof LimitExceeded && error.limit === "collectedBody" && error.max === Number(maxBodySize)
    ? new LimitExceeded({ limit: error.limit, max: error.max, offset: error.offset, option: "MaxBodySize" })
    : error
