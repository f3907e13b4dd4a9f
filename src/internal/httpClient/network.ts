// How a client reaches origins.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { SocketError } from "effect/socket/Socket"
import type { Connector, Origin } from "../../Http1Client.ts"
import { SocketTransport } from "../link/socketTransport.ts"
import type { AfterPoll } from "../link/timers.ts"
import type { Transport } from "../link/transport.ts"

/** A proxy on the way. It reads the requests for `http:` origins, and only carries those for `https:`. */
export interface Via {
  /** The value of Proxy-Authorization. */
  readonly authorization: string | undefined
}

export interface Network<R = never> {
  /** The transport is `adopt`'s from the moment of that call, so that no interruption can leave it without an owner. */
  open(origin: Origin, adopt: (transport: Transport) => void): Effect.Effect<void, SocketError, R>
  /** Waits until the transports have reported what their sockets received. The default is a yield. */
  readonly afterPoll?: AfterPoll
  readonly via?: ((origin: Origin) => Via | undefined) | undefined
}

/** Each socket gets a child of `parent` as its scope. */
export const overSockets = <R>(connect: Connector<R>, parent: Scope.Scope): Network<Exclude<R, Scope.Scope>> => ({
  open: (origin, adopt) =>
    Effect.suspend(() => {
      const scope = Scope.forkUnsafe(parent)
      let isAdopted = false
      return Effect.suspend(() => Scope.provide(connect(origin), scope)).pipe(
        Effect.flatMap((socket) => SocketTransport.open(socket, scope)),
        Effect.map((transport) => {
          isAdopted = true
          adopt(transport)
        }),
        Effect.onError((cause) => (isAdopted ? Effect.void : Scope.close(scope, Exit.failCause(cause))))
      )
    })
})

export const originOf = ({ hostname, port, protocol }: URL, serverName?: string): Origin => {
  const secure = protocol === "https:"
  const origin = { secure, host: hostname.replace(/^\[|\]$/g, ""), port: port === "" ? (secure ? 443 : 80) : +port }
  return serverName === undefined ? origin : { ...origin, serverName }
}

/** The name in a Host field that overrides the URL's. An address is no name for TLS (RFC 6066 section 3). */
export const serverNameOf = (url: URL, host: string | undefined): string | undefined => {
  if (typeof host !== "string" || url.protocol !== "https:" || !URL.canParse(`https://${host}`)) return undefined
  const { hostname } = new URL(`https://${host}`)
  return hostname === url.hostname || /^(?:\[.*|[\d.]+)$/.test(hostname) ? undefined : hostname
}
