import { isArrayNonEmpty, type NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Pull from "effect/Pull"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { EncodeError, Options, Outgoing } from "../../Encoder.ts"
import { BodyLengthMismatch, type InvalidMessage } from "../../Errors.ts"
import type { Fields } from "../../Fields.ts"
import type { Head } from "../../Head.ts"
import { sizeOf } from "../scan/decoder.ts"
import { isFramingField } from "../scan/fields.ts"
import { checkFields, writeFields } from "./headWriter.ts"
import { NO_BYTES } from "../scan/segments.ts"
import { encodeLatin1, toBytes } from "../scan/text.ts"
import { type Plan, plan } from "./writePlan.ts"

type Pieces = NonEmptyReadonlyArray<Uint8Array>

export interface Encoded<E, R> {
  readonly plan: Plan
  /** The head, and with it all the rest if that is in memory. */
  readonly first: ReadonlyArray<Uint8Array>
  readonly rest: Stream.Stream<Uint8Array, E | EncodeError, R> | undefined
}

const CRLF = /* @__PURE__ */ Uint8Array.of(0x0d, 0x0a)

/** One chunk for all the pieces, and none if they are empty: a size of zero would end the body. */
const chunk = (pieces: ReadonlyArray<Uint8Array>, size: number): Array<Uint8Array> =>
  size === 0 ? [] : [encodeLatin1(`${size.toString(16)}\r\n`), ...pieces, CRLF]

const lastChunk = (trailers: Fields): Uint8Array =>
  encodeLatin1(`0\r\n${writeFields(trailers.filter(([name]) => !isFramingField(name)))}`)

const checked = (trailers: Fields): Effect.Effect<Fields, InvalidMessage> =>
  checkFields(trailers) ?? Effect.succeed(trailers)

/** Everything that can be refused before a byte is written is refused here. `holdsBody` keeps it out of `first`. */
export const encode = <E, R>(
  message: Outgoing<Head, E, R>,
  options: (Options & { readonly isLast?: boolean; readonly holdsBody?: boolean }) | undefined
): Result.Result<Encoded<E, R>, EncodeError> => {
  const { head, trailers = [] } = message
  const body = typeof message.body === "string" ? toBytes(message.body) : message.body
  const bytes = body === undefined || ArrayBuffer.isView(body) ? (body ?? NO_BYTES) : undefined
  const known = Effect.isEffect(trailers) ? undefined : trailers
  const invalid = known && checkFields(known)
  if (invalid !== undefined) return Result.fail(invalid)

  const planned = plan({
    head,
    hasBody: body !== undefined,
    size: bytes?.length,
    hasTrailers: known?.length !== 0,
    requestMethod: options?.requestMethod,
    peerVersion: options?.peerVersion,
    isLast: options?.isLast === true
  })
  return Result.map(planned, (chosen): Encoded<E, R> => {
    const start = encodeLatin1(chosen.head)
    const isBodiless = chosen.framing === "Empty" || chosen.framing === "Tunnel"
    if (isBodiless || (chosen.framing === "Length" && bytes?.length === 0)) {
      return { plan: chosen, first: [start], rest: undefined }
    }
    if (chosen.framing === "Length" && bytes !== undefined && options?.holdsBody !== true) {
      return { plan: chosen, first: [start, bytes], rest: undefined }
    }
    const data = bytes === undefined ? (body as Stream.Stream<Uint8Array, E, R>) : Stream.succeed(bytes)
    const ending = known ? Effect.succeed(known) : Effect.flatMap(trailers as Effect.Effect<Fields, E, R>, checked)
    if (chosen.framing === "Length" && chosen.length === 0) {
      // Here the head is the whole message, so it is what waits until the Stream has proved empty.
      return { plan: chosen, first: [], rest: frame(data, chosen, ending, [start]) }
    }
    return { plan: chosen, first: [start], rest: frame(data, chosen, ending, []) }
  })
}

const frame = <E, R>(
  data: Stream.Stream<Uint8Array, E, R>,
  { framing, length }: Plan,
  trailers: Effect.Effect<Fields, E | InvalidMessage, R>,
  heldAtStart: Array<Uint8Array>
): Stream.Stream<Uint8Array, E | EncodeError, R> =>
  Stream.transformPull(data, (upstream) => {
    let actual = 0
    let held = heldAtStart
    let hasEnded = false
    const emit = (pieces: Array<Uint8Array>): Pull.Pull<Pieces, E | EncodeError, void, R> =>
      isArrayNonEmpty(pieces) ? Effect.succeed(pieces) : next

    const onData = (all: Pieces): Pull.Pull<Pieces, E | EncodeError, void, R> => {
      const pieces = all.filter((piece) => piece.length > 0)
      const size = sizeOf(pieces)
      actual += size
      if (length !== undefined && actual > length) return new BodyLengthMismatch({ declared: length, actual })
      if (framing === "Chunked") return emit(chunk(pieces, size))
      // The last byte of a declared length is that body's terminator, so it waits for the Stream's own end.
      if (actual === length && size > 0) {
        const last = pieces.pop()!
        held = [last.subarray(-1)]
        if (last.length > 1) pieces.push(last.subarray(0, -1))
      }
      return emit(pieces)
    }

    const onEnd = (): Pull.Pull<Pieces, E | EncodeError, void, R> => {
      hasEnded = true
      if (length !== undefined && actual < length) return new BodyLengthMismatch({ declared: length, actual })
      return framing === "Chunked" ? Effect.map(trailers, (fields) => [lastChunk(fields)]) : emit(held)
    }

    const pull = Pull.matchEffect(upstream, { onSuccess: onData, onFailure: Effect.failCause, onDone: onEnd })
    const next: Pull.Pull<Pieces, E | EncodeError, void, R> = Effect.suspend(() => (hasEnded ? Cause.done() : pull))
    return Effect.succeed(next)
  }) as Stream.Stream<Uint8Array, E | EncodeError, R>
