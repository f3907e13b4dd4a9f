// All that a connection needs of a socket. Effect's `Socket` is one implementation, and Node's `net.Socket` another.
import type * as Cause from "effect/Cause"
import type * as Effect from "effect/Effect"
import type { Reader, SocketError } from "effect/socket/Socket"
import type { Piece } from "../write/pieces.ts"
import type { Tap } from "./tap.ts"

export type TlsOptions = Parameters<Reader["upgrade"]>[0]

/** How many requests one connection may start before others get a turn. */
export const BUDGET = 32

export interface Transport {
  /** How many bytes a link buffers while nobody reads. Reading ahead is how a link notices a peer that has left. */
  readonly readAhead: number
  /** Whether `flushed` means that every byte has reached the system, and not only that the socket has taken them. */
  readonly seesFlush: boolean
  /** How many written bytes the system has yet to take, if the transport can tell. */
  readonly unsent?: number | undefined
  /** The receiver is not called before this returns. Reading starts with `resume` at the latest. */
  start(receiver: Receiver): void
  resume(): void
  pause(): void
  /** Whether the receiver may start another request now. If not, `arrived` follows when others have had their turn. */
  mayGoOn(): boolean
  /**
   * Completes when the receiver has heard of all that the peer did while the connection was idle, so that a request
   * can go onto it. For a request that `isRepeatable`, a transport may skip the wait and return `undefined`.
   */
  caughtUp(isRepeatable: boolean): Effect.Effect<void> | undefined
  /** Output is waiting. The transport calls `output.flush`, at once or when more has had a chance to join it. */
  hold(expectsMore: boolean): void
  /** False if there is no room for more, until `drained`. */
  write(pieces: ReadonlyArray<Piece>): boolean
  /** Whether `writeAtOnce` may be called now. */
  readonly canWriteAtOnce?: boolean
  /** Writes what the system takes without a wait, and returns how many bytes that was. It keeps none of the pieces. */
  writeAtOnce?(pieces: ReadonlyArray<Uint8Array>): number
  /**
   * Offers large reads to `taker` before they are copied, in an array that is valid only during the call. One that it
   * takes is not `received`, though `arrived` follows.
   */
  offerReads?(taker: ((lent: Uint8Array) => boolean) | undefined): void
  /** Frees the read that `part` is a view of, if that is a large array of the transport's own. All its views become empty. */
  freeRead?(part: Uint8Array): void
  /** Sends FIN after what has been written. `flushed` follows. With `isClosing`, `release` comes next and may send it. */
  end(isClosing: boolean): void
  /** Closes after `flushed`. Bytes that the socket may still hold get `patience` milliseconds. `released` follows. */
  release(patience: number): void
  /** Closes at once. `released` follows. `withReset` asks for a TCP reset, which no peer takes for a clean end. */
  destroy(withReset: boolean): void
  /** The bytes from here on may not be HTTP. The link calls `pause` next. */
  becomeTunnel?(): void
  /** Starts TLS, and gives the transport to go on with. */
  upgrade(options: TlsOptions): Effect.Effect<Transport, SocketError>
  /** A paused socket hears of no reset. This asks the system, and `failed` follows if there has been one. */
  lookForReset?(): void
  /** An idle socket does not keep the process alive. */
  setIdle?(isIdle: boolean): void
  /** Lets go of the socket, and leaves it open. `tap` goes on seeing its bytes. */
  detach?(tap: Tap | undefined): void
}

/** What a transport tells its link. */
export interface Receiver {
  readonly output: {
    /** It is time to write what has been held. */
    flush(): void
    /** There is room again, after a `write` that returned false. */
    drained(): void
    /** `end` has completed. */
    flushed(): void
  }
  /** The link has asked for the close itself, so the socket's closing is no failure. */
  readonly isReleasing: boolean
  /** Only stores the bytes, and may call `pause`. `arrived` must follow. The transport must not reuse the array. */
  received(bytes: Uint8Array): void
  /** It is time to work on what has been received. */
  arrived(): void
  /** The peer has sent its FIN. */
  ended(): void
  /** Neither direction works any more. */
  failed(cause: Cause.Cause<SocketError>): void
  /** Writing has failed. Bytes that are already on their way in may still be read. */
  writeFailed(cause: Cause.Cause<SocketError>): void
  /** The socket has closed. */
  released(): void
  /** One of the calls above has thrown. */
  crashed(defect: unknown): void
}

/** One call of a receiver. */
export type News = (receiver: Receiver) => void

export const arrived: News = (receiver) => receiver.arrived()

export const flush: News = (receiver) => receiver.output.flush()

/** Calls the receiver under a guard, so that an exception closes this connection and harms no other. */
export const tell = (receiver: Receiver, news: News): void => {
  try {
    news(receiver)
  } catch (defect) {
    receiver.crashed(defect)
  }
}
