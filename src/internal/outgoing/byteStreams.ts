// Blobs, web streams, Node streams and iterables as Streams of bytes. Each is read only as fast as it is pulled.
import { isArrayNonEmpty, type NonEmptyArray, type NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { constVoid, identity } from "effect/Function"
import * as Latch from "effect/Latch"
import { hasProperty } from "effect/Predicate"
import type * as Pull from "effect/Pull"
import * as Stream from "effect/Stream"
import { InvalidMessage } from "../../Errors.ts"
import { toBytes } from "../scan/text.ts"

export type Bytes = Stream.Stream<Uint8Array, unknown>

interface Producer {
  readonly body: Bytes
  readonly release?: () => void
}

/** What undici asks of a Node stream. The `form-data` package has no more than this. */
interface NodeStream {
  readonly destroyed?: boolean
  readonly readableEnded?: boolean
  readonly errored?: unknown
  on(event: "data" | "end" | "error" | "close", listener: (value: unknown) => void): unknown
  pause?(): unknown
  resume?(): unknown
  destroy?(): unknown
}

const SLICE_BYTES = 1_048_576

export const asBytes = (value: unknown): Uint8Array | undefined => {
  if (value instanceof Uint8Array) return value
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
  const isBuffer = Object.prototype.toString.call(value).endsWith("ArrayBuffer]")
  return isBuffer ? new Uint8Array(value as ArrayBuffer) : undefined
}

/** Text becomes UTF-8. A piece of any other kind fails, where it would otherwise be sent as nothing. */
export const onlyBytes = <E, R>(
  pieces: Stream.Stream<unknown, E, R>
): Stream.Stream<Uint8Array, E | InvalidMessage, R> =>
  Stream.mapArrayEffect(pieces, (all) => {
    const bytes = all.map((piece) => (typeof piece === "string" ? toBytes(piece) : asBytes(piece)))
    const stray = bytes.indexOf(undefined)
    if (stray === -1) return Effect.succeed(bytes as NonEmptyArray<Uint8Array>)
    return new InvalidMessage({ reason: "a piece of a body is neither text nor bytes", text: typeof all[stray] })
  })

/** Frees a source. Its failure to let go, thrown or promised, changes nothing for the message. */
const quietly = (release: () => unknown): void => void new Promise((resolve) => resolve(release())).catch(constVoid)

const fromIterable = (iterate: () => AsyncIterable<unknown> | Iterable<unknown>): Bytes =>
  Stream.suspend(() => {
    const pieces = async function* (): AsyncGenerator<unknown> {
      yield* iterate()
    }
    return onlyBytes(Stream.fromAsyncIterable(pieces(), identity))
  })

const fromWebStream = (open: () => ReadableStream<unknown>): Bytes =>
  Stream.unwrap(
    Effect.map(
      Effect.acquireRelease(Effect.try({ try: () => open().getReader(), catch: identity }), (reader) =>
        Effect.sync(() => quietly(() => reader.cancel()))
      ),
      (reader) => {
        const read = Effect.tryPromise({ try: () => reader.read(), catch: identity })
        const pull = Effect.flatMap(read, ({ done, value }) => (done ? Cause.done() : Effect.succeed([value] as const)))
        return onlyBytes(Stream.fromPull(Effect.succeed(pull)))
      }
    )
  )

/** A Blob's own `stream` copies each of its parts whole, however large. A subclass may have nothing else. */
export const fromBlob = (blob: Blob): Bytes => {
  if (blob.stream !== Blob.prototype.stream) return fromIterable(() => blob.stream())
  return fromIterable(function* () {
    for (let at = 0; at < blob.size; at += SLICE_BYTES) yield blob.slice(at, at + SLICE_BYTES).arrayBuffer()
  })
}

const fromNodeStream = (source: NodeStream): Producer => {
  const changed = Latch.makeUnsafe()
  let pieces: Array<unknown> = []
  let ending: Pull.Pull<never, unknown> | undefined
  const end = (how: Pull.Pull<never, unknown>): void => {
    ending ??= how
    changed.openUnsafe()
  }
  // These listen from now on: a file that cannot be opened says so before any connection is there.
  source.on("error", (error) => end(Effect.fail(error)))
  source.on("end", () => end(Cause.done()))
  source.on("close", () => end(Effect.fail(source.errored ?? refusal("was destroyed before its end"))))

  const pull: Pull.Pull<NonEmptyReadonlyArray<unknown>, unknown> = Effect.suspend(() => {
    const ready = pieces
    pieces = []
    if (isArrayNonEmpty(ready)) return Effect.succeed(ready)
    if (ending !== undefined) return ending
    changed.closeUnsafe()
    source.resume?.()
    return Effect.andThen(changed.await, pull)
  })
  const start = Effect.sync(() => {
    source.on("data", (piece) => {
      pieces.push(piece)
      source.pause?.()
      changed.openUnsafe()
    })
    return pull
  })
  const release = (): void => quietly(() => source.destroy?.())
  return { body: Stream.ensuring(onlyBytes(Stream.fromPull(start)), Effect.sync(release)), release }
}

const refusal = (fault: string): InvalidMessage =>
  new InvalidMessage({ reason: `the stream of a raw body ${fault}`, text: "stream" })

/** On a retry or a redirect, a source that has been read would pass for an empty one. */
const claimed = /* @__PURE__ */ new WeakSet<object>()

const has = (value: object, method: PropertyKey): boolean =>
  hasProperty(value, method) && typeof value[method as never] === "function"

/** `undefined` if it is no kind of stream. */
export const fromProducer = (raw: object): Producer | InvalidMessage | undefined => {
  const isNode = has(raw, "pipe") && has(raw, "on")
  const isWeb = has(raw, "getReader")
  if (!isNode && !isWeb && !has(raw, Symbol.asyncIterator) && !has(raw, Symbol.iterator)) return undefined
  const { destroyed, locked, readableEnded } = raw as NodeStream & { readonly locked?: boolean }
  if (claimed.has(raw) || locked || destroyed || readableEnded) {
    // A stream that was destroyed with an error emits that a tick later.
    if (isNode && !claimed.has(raw)) (raw as NodeStream).on("error", constVoid)
    if (isNode) claimed.add(raw)
    return refusal("has been read or destroyed already")
  }
  if (isNode || isWeb || has(raw, "next")) claimed.add(raw)

  if (isNode) return fromNodeStream(raw as NodeStream)
  if (!isWeb) return { body: fromIterable(() => raw as Iterable<unknown>) }
  const stream = raw as ReadableStream<unknown>
  return { body: fromWebStream(() => stream), release: () => quietly(() => stream.cancel()) }
}
