// What a request's call needs to know of the platform's own request and response, such as those of node:http. They are
// made when an app first asks for one.
import type * as Effect from "effect/Effect"
import type { Reply } from "../../Connection.ts"

/** Where the handler's response is written. An exchange is one. */
export interface Outlet {
  readonly hasReplied: boolean
  reply(reply: Reply<unknown>): Effect.Effect<void, unknown>
}

export interface HostObjects {
  readonly request: { readonly headers: object }
  /** Made when it is first read. */
  readonly response: object
  /** `response`, while that is in use, so that the headers and hooks that were put on it apply to the handler's. */
  readonly outlet: Outlet | undefined
  /** Whether `response` has been ended and is still being written. The objects then finish the call themselves. */
  readonly isSending: boolean
  /** The client has closed or reset. The objects decide whether that interrupts the handler. */
  departed(): void
  /** The call is over, and the objects must let go of the connection. */
  release(): void
}
