import * as Bytes from "effect/Bytes"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Pull from "effect/Pull"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"

/** The part of a Node zlib stream that is used here. */
export interface ZlibStream {
  /** The input that the decompressor has accepted. */
  readonly bytesWritten: number
  on(event: "readable" | "end" | "error", listener: (error: unknown) => void): unknown
  read(): Uint8Array | null
  write(bytes: Uint8Array, done: () => void): unknown
  end(): unknown
  destroy(): unknown
}

/**
 * Node 22 takes a cut zstd frame for a whole one. So this frame is fed after the data, and it yields its two bytes only
 * if the last frame had ended (one segment of size 2, and one block that repeats "!").
 * It goes in two writes, because zstd decodes a whole frame at the start of a write even inside another frame's header.
 */
const ZSTD_PROBE = [
  [0x28, 0xb5, 0x2f, 0xfd, 0x20, 0x02],
  [0x13, 0x00, 0x00, 0x21]
]

/** One decompressor, given one piece at a time so that it is known which bytes it left over. */
class Engine {
  readonly stream: ZlibStream
  error: unknown = undefined
  hasEnded = false
  isBusy = false
  private written = 0
  private last: Uint8Array = new Uint8Array(0)
  private readonly wake: () => void

  constructor(stream: ZlibStream, wake: () => void) {
    this.stream = stream
    this.wake = wake
    stream.on("readable", wake)
    stream.on("error", (error) => {
      this.error = error
      wake()
    })
    stream.on("end", () => {
      this.hasEnded = true
      wake()
    })
  }

  /** zlib stops at the end of its data and drops what follows without a word. */
  get leftover(): Uint8Array {
    return this.last.subarray(this.last.length - (this.written - this.stream.bytesWritten))
  }

  write(piece: Uint8Array): void {
    this.isBusy = true
    this.last = piece
    this.written += piece.length
    this.stream.write(piece, () => {
      this.isBusy = false
      this.wake()
    })
  }
}

/** Pulls input only when the output has been taken, so a bomb fills no buffer. */
export const throughZlib = <E, X>(
  data: Stream.Stream<Uint8Array, E>,
  create: () => ZlibStream,
  isZstd: boolean,
  onError: (cause: unknown) => X
): Stream.Stream<Uint8Array, E | X> =>
  Stream.transformPull(data, (upstream, scope) => {
    const changed = Latch.makeUnsafe()
    const start = (): Engine => new Engine(create(), () => void changed.openUnsafe())
    let engine = start()
    let isFlushing = false
    let isProved = !isZstd

    const feed = Pull.catchDone(
      Effect.map(upstream, (pieces) => engine.write(pieces.length === 1 ? pieces[0] : Bytes.concat(pieces))),
      () =>
        Effect.sync(() => {
          isFlushing = true
          if (isZstd) for (const part of ZSTD_PROBE) engine.write(Uint8Array.from(part))
          engine.stream.end()
        })
    ) as Effect.Effect<void, E>

    const next = (): Pull.Pull<readonly [Uint8Array], E | X> => {
      changed.closeUnsafe()
      const output = engine.stream.read()
      if (output !== null && isFlushing && isZstd) {
        isProved = output.length === 2 && output[0] === 0x21 && output[1] === 0x21
        return Effect.suspend(next)
      }
      if (output !== null) return Effect.succeed([new Uint8Array(output.buffer, output.byteOffset, output.length)])
      if (engine.error !== undefined) return Effect.fail(onError(engine.error))
      if (engine.isBusy || (isFlushing && !engine.hasEnded)) return Effect.flatMap(changed.await, next)
      if (isFlushing) return isProved ? Cause.done() : Effect.fail(onError(new Error("unexpected end of file")))
      const { leftover } = engine
      if (leftover.length === 0) return Effect.flatMap(feed, next)
      if (!isZstd || engine.stream.bytesWritten === 0) {
        return Effect.fail(onError(new Error("bytes follow the end of the compressed data")))
      }
      engine.stream.destroy()
      engine = start()
      engine.write(leftover)
      return Effect.suspend(next)
    }
    const destroy = Effect.sync(() => engine.stream.destroy())
    return Effect.as(Scope.addFinalizer(scope, destroy), Effect.suspend(next))
  }) as Stream.Stream<Uint8Array, E | X>
