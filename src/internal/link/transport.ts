// All that a connection needs of a socket. Effect's `Socket` is one implementation, and Node's `net.Socket` another.
import type * as Cause from "effect/Cause"
import type * as Effect from "effect/Effect"
import type { Reader, SocketError } from "effect/socket/Socket"
import type { Piece } from "../write/pieces.ts"

export type TlsOptions = Parameters<Reader["upgrade"]>[0]

export interface Transport {
  /** Whether `flushed` means that every byte has reached the system, and not only that the socket has taken them. */
  readonly seesFlush: boolean
  /** Reading starts paused. */
  start(receiver: Receiver): void
  resume(): void
  pause(): void
  /** False if there is no room for more, until `drained`. */
  write(pieces: ReadonlyArray<Piece>): boolean
  /** Sends FIN after what has been written. `flushed` follows. */
  end(): void
  /** Closes after `flushed`. Bytes that the socket may still hold get `patience` milliseconds. `released` follows. */
  release(patience: number): void
  /** Closes at once. `released` follows. */
  destroy(): void
  /** Like `destroy`, but where it can, in a way that the peer cannot take for a clean end. */
  reset(): void
  /** Starts TLS, and gives the transport to go on with. */
  upgrade(options: TlsOptions): Effect.Effect<Transport, SocketError>
  /** Whether the socket keeps the process alive. */
  setIdle?(isIdle: boolean): void
  /** Lets go of the socket, and leaves it open. */
  detach?(): void
}

export interface Receiver {
  /** It has asked for the close itself. */
  readonly isReleasing: boolean
  /** The transport must not reuse the array. */
  received(bytes: Uint8Array): void
  /** The peer has sent its FIN. */
  ended(): void
  /** Neither direction works any more. */
  failed(cause: Cause.Cause<SocketError>): void
  /** Bytes that are already on their way in may still be read. */
  writeFailed(cause: Cause.Cause<SocketError>): void
  drained(): void
  flushed(): void
  released(): void
}
