// A socket as both roles need it: a source for reading, writes that cannot hang, and three ways to close.
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import type { TransportError } from "../../Connection.ts"
import { ConnectionClosed, ConnectionTimeout } from "../../Errors.ts"
import { PullFeed, socketPull } from "../streams/pullFeed.ts"
import type { Source, Waiting } from "../streams/source.ts"

/** The idle timeout runs per write, so a large array goes in slices that a slow peer can finish in time. */
const MAX_WRITE = 262_144

/** How far a blocked write reads ahead to notice a reset. */
const MAX_READ_WHILE_BLOCKED = 65_536

/** How long a peer gets to read what was written, once either side has begun to close. */
const LINGER_MILLIS = 2000

export class Link {
  readonly source: Source<TransportError>
  readonly reader: Socket.Reader
  readonly writer: Socket.Writer
  readonly fork: <A, E>(effect: Effect.Effect<A, E>) => Fiber.Fiber<A, E>
  /** Makes a wait for bytes fail the source after the idle timeout. */
  readonly stalling: Waiting | undefined
  isClosed = false
  private writes = 0
  private readonly idleMillis: number
  private readonly writerScope: Scope.Closeable

  /** `scope` holds the socket, and the link closes it. */
  static readonly open = Effect.fnUntraced(function* (
    socket: Socket.Socket,
    scope: Scope.Closeable,
    idleMillis: number
  ): Effect.fn.Return<Link, Socket.SocketError> {
    const reader = yield* Scope.provide(socket.reader, scope)
    const writerScope = Scope.forkUnsafe(scope)
    const writer = yield* Scope.provide(socket.writer, writerScope)
    return new Link({ reader, writer, scope, writerScope, idleMillis, context: yield* Effect.context<never>() })
  })

  private constructor(parts: {
    readonly reader: Socket.Reader
    readonly writer: Socket.Writer
    readonly scope: Scope.Closeable
    readonly writerScope: Scope.Closeable
    readonly idleMillis: number
    readonly context: Context.Context<never>
  }) {
    const { context, idleMillis, reader, scope } = parts
    this.source = new PullFeed<TransportError>(socketPull(reader.pull), context, scope).source
    this.reader = reader
    this.writer = parts.writer
    this.writerScope = parts.writerScope
    this.idleMillis = idleMillis
    this.fork = Effect.runForkWith(context)
    this.stalling =
      idleMillis === Infinity ? undefined : (wait) => this.failAfter(wait, idleMillis, "idleTimeout", idleMillis)
  }

  failAfter(
    wait: Effect.Effect<void>,
    left: number,
    option: ConnectionTimeout["option"],
    millis: number
  ): Effect.Effect<void> {
    const orElse = (): Effect.Effect<void> =>
      Effect.sync(() => this.source.fail(Cause.fail(new ConnectionTimeout({ option, millis }))))
    return Effect.timeoutOrElse(wait, { duration: Math.max(0, left), orElse })
  }

  /** Changes whenever bytes are consumed or written. */
  get progress(): number {
    return this.source.buffer.offset + this.writes
  }

  write(pieces: ReadonlyArray<Uint8Array>): Effect.Effect<void, TransportError> {
    const batches = inBatches(pieces)
    return batches.length === 1
      ? this.writeBatch(batches[0])
      : Effect.forEach(batches, (batch) => this.writeBatch(batch), { discard: true })
  }

  /** Sends FIN after what has been written. */
  endWrites(): Effect.Effect<void> {
    return this.closeWriter(LINGER_MILLIS)
  }

  /** Closes after what has been written. */
  close(): Effect.Effect<void> {
    return this.shutDown(this.endWrites())
  }

  /** Closes at once. Merely closing the scope would leave the socket open for as long as writes are pending. */
  destroy(): Effect.Effect<void> {
    return this.shutDown(
      Effect.suspend(() => {
        const writing = this.fork(this.writer.write(new Socket.CloseEvent(1006)))
        // The socket reports the destruction as an error, and needs its listeners until it has.
        return Effect.yieldNow.pipe(Effect.andThen(Fiber.interrupt(writing)), Effect.andThen(this.closeWriter(0)))
      })
    )
  }

  /** RFC 9112 section 9.6: closing with unread input sends a reset, which can erase the reply before the peer reads it. */
  closeLingering(): Effect.Effect<void> {
    const { source } = this
    const discardInput = Effect.suspend(() => {
      source.abort("Closed")
      return source.until(() => (source.isExhausted || this.isClosed ? Effect.void : undefined))
    })
    return this.endWrites().pipe(
      Effect.andThen(Effect.timeoutOption(discardInput, LINGER_MILLIS)),
      Effect.andThen(this.close())
    )
  }

  /** Some writers wait for their pending writes when released, which for a peer that does not read is for ever. */
  private closeWriter(patience: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const closing = this.fork(Scope.close(this.writerScope, Exit.void))
      if (patience === 0 || closing.pollUnsafe() !== undefined) return Effect.void
      return Effect.asVoid(Effect.timeoutOption(Fiber.await(closing), patience))
    })
  }

  private shutDown(first: Effect.Effect<void>): Effect.Effect<void> {
    return Effect.uninterruptible(
      Effect.suspend(() => {
        if (this.isClosed) return Effect.void
        this.isClosed = true
        this.source.abort("Closed")
        this.source.wake()
        return Effect.andThen(first, this.source.closeTransport(Exit.void))
      })
    )
  }

  private writeBatch(batch: NonEmptyReadonlyArray<Uint8Array>): Effect.Effect<void, TransportError> {
    return Effect.suspend((): Effect.Effect<void, TransportError> => {
      if (this.isClosed) return new ConnectionClosed({ reason: "it was closed before a write" })
      this.writes++
      const writing = this.fork(this.writer.writeAll(batch))
      // Most writes finish at once, and need neither a race nor a timer.
      return writing.pollUnsafe() ?? this.awaitWrite(writing)
    })
  }

  /** A write to a socket that has already closed never returns, so it is raced against every sign of that. */
  private awaitWrite(writing: Fiber.Fiber<void, TransportError>): Effect.Effect<void, TransportError> {
    const { idleMillis: millis, source } = this
    const broken = (): Effect.Effect<never, TransportError> => {
      if (source.failure !== undefined) return Effect.failCause(source.failure)
      if (this.isClosed) return new ConnectionClosed({ reason: "it was closed during a write" })
      // After a FIN nothing more is heard of the socket. A peer that has only half-closed is still reading.
      if (source.buffer.ended) {
        return Effect.flatMap(
          Effect.sleep(LINGER_MILLIS),
          () => new ConnectionClosed({ reason: "the peer closed it and reads no more" })
        )
      }
      const hasRead = source.buffer.length < MAX_READ_WHILE_BLOCKED && source.poll()
      return Effect.flatMap(hasRead ? Effect.void : source.changed(), broken)
    }
    const stalled = Effect.flatMap(Effect.sleep(millis), () => new ConnectionTimeout({ option: "idleTimeout", millis }))
    return Effect.raceAllFirst([Fiber.join(writing), Effect.suspend(broken), stalled]).pipe(
      Effect.ensuring(Fiber.interrupt(writing))
    )
  }
}

const inBatches = (pieces: ReadonlyArray<Uint8Array>): Array<NonEmptyReadonlyArray<Uint8Array>> => {
  const batches: Array<[Uint8Array, ...Array<Uint8Array>]> = []
  let size = Infinity
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; at += MAX_WRITE) {
      const slice = piece.length <= MAX_WRITE ? piece : piece.subarray(at, at + MAX_WRITE)
      if (size < MAX_WRITE) batches.at(-1)!.push(slice)
      else {
        batches.push([slice])
        size = 0
      }
      size += slice.length
    }
  }
  return batches
}
