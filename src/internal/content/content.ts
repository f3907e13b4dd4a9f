// Undoes transfer and content codings (RFC 9110 section 8.4).
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Bytes from "effect/Bytes"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Pull from "effect/Pull"
import * as Stream from "effect/Stream"
import type { BodyError } from "../../Body.ts"
import { LimitExceeded, MalformedContent, UnsupportedContentEncoding } from "../../Errors.ts"
import type { Head } from "../../Head.ts"
import type { Message } from "../../Message.ts"
import type { Limits } from "../../Policy.ts"
import { bodyTooLarge, sizeOf } from "../scan/decoder.ts"
import { listOf } from "../scan/fields.ts"
import { bound, Repairs } from "../scan/repairs.ts"
import { toState } from "../streams/body.ts"
import { derive } from "../streams/collectStream.ts"
import { Budget, overspent } from "./budget.ts"
import { decompressorFor, type Format } from "./decompressors.ts"
import type { ContentRepair, Tolerate } from "./endings.ts"

type Data<E> = Stream.Stream<Uint8Array, E>

const FORMATS = new Map<string, Format>([
  ["gzip", "gzip"],
  ["x-gzip", "gzip"],
  ["deflate", "deflate"],
  ["br", "brotli"],
  ["zstd", "zstd"]
])

export const canDecode = (coding: string): boolean => {
  const format = FORMATS.get(coding)
  return format !== undefined && decompressorFor(format) !== undefined
}

/** The codings on a body's bytes, in the order they were applied. */
export const codingsOf = ({ framing, head }: Message<Head, unknown>): ReadonlyArray<string> => {
  // The fields of a reply to HEAD describe a body that is not there.
  if (framing._tag === "Empty" || framing._tag === "Tunnel") return []
  const content = listOf(head.fields, "content-encoding").filter((coding) => coding !== "identity")
  return framing._tag === "Length" ? content : [...content, ...framing.codings]
}

/** The leniency for a message whose data is all there and whose ending is not right. It covers these endings too. */
const LENIENCY = "missingFinalCrlf"

interface Hooks {
  /** Runs in place of settling the body when the Stream stops early. */
  leave(exit: Exit.Exit<unknown, unknown>): Effect.Effect<void>
  repaired(repair: ContentRepair): void
}

/** The body of a message, with `codings` undone. */
export const contentOf = <E>(
  message: Message<Head, E>,
  codings: ReadonlyArray<string>,
  hooks?: Hooks
): Data<E | BodyError | UnsupportedContentEncoding | MalformedContent> => {
  const body = toState(message.body)
  const { isRequest, policy } = body.settings
  const tolerate: Tolerate = (repair) => {
    // Where only the close ends a body, a sender that died after a flush would look the same.
    if (repair === "unfinishedStream" && message.framing._tag === "UntilClose") return false
    body.content.repaired(LENIENCY)
    hooks?.repaired(repair)
    return true
  }
  const isTolerant = new Repairs(policy, isRequest).allow(LENIENCY)
  return derive(
    body,
    (data) => decodeContent(data, codings, policy.limits, isTolerant ? tolerate : undefined),
    hooks?.leave
  )
}

export const decodeContent = <E>(
  data: Data<E>,
  codings: ReadonlyArray<string>,
  limits: Limits,
  tolerate?: Tolerate
): Data<E | LimitExceeded | UnsupportedContentEncoding | MalformedContent> => {
  if (codings.length === 0) return data
  const max = bound(limits.codings)
  if (codings.length > max) return Stream.fail(new LimitExceeded({ limit: "codings", max, offset: 0 }))
  const unknown = codings.find((coding) => !canDecode(coding))
  if (unknown !== undefined) return Stream.fail(new UnsupportedContentEncoding({ coding: unknown }))
  const maxBytes = bound(limits.body)
  return Stream.suspend(() => {
    const totals = { wire: 0, content: 0 }
    return codings.reduceRight<Data<E | LimitExceeded | MalformedContent>>((coded, coding, index) => {
      const budget = new Budget(totals, { isOutermost: index === codings.length - 1, isInnermost: index === 0 })
      return limited(undo(coded, coding, tolerate, budget), maxBytes)
    }, data)
  })
}

/** RFC 1950 section 2.2. Some servers leave this wrapper out, and call what is left "deflate" too. */
const hasZlibHeader = ([method, flags]: Uint8Array): boolean =>
  (method & 0x0f) === 8 && method >> 4 <= 7 && (method * 256 + flags) % 31 === 0

const undo = <E>(
  coded: Data<E>,
  coding: string,
  tolerate: Tolerate | undefined,
  budget: Budget
): Data<E | MalformedContent> =>
  Stream.unwrap(
    Effect.gen(function* () {
      const pull = yield* Stream.toPull(coded)
      let first: ReadonlyArray<Uint8Array> = []
      let hasEnded = false
      while (!hasEnded && sizeOf(first) < 2) {
        const pieces = yield* Pull.catchDone(pull, () => Effect.succeed([]))
        first = [...first, ...pieces]
        hasEnded = pieces.length === 0
      }
      // Servers label empty bodies too.
      if (first.length === 0) return Stream.empty

      const malformed = (cause: unknown): MalformedContent => new MalformedContent({ coding, cause })
      const isRaw = coding === "deflate" && !hasZlibHeader(Bytes.concat(first.slice(0, 2)))
      const decompress = decompressorFor(isRaw ? "deflate-raw" : FORMATS.get(coding)!)
      if (decompress === undefined) return Stream.fail(malformed(new Error("it has no zlib header")))

      budget.took(sizeOf(first))
      const counted = Effect.tap(pull, (pieces) => Effect.sync(() => budget.took(sizeOf(pieces))))
      const rest: Pull.Pull<NonEmptyReadonlyArray<Uint8Array>, E | MalformedContent> = hasEnded
        ? Cause.done()
        : Effect.suspend((): typeof rest => (budget.isSpent ? Effect.fail(malformed(overspent())) : counted))
      const whole = Stream.concat(Stream.fromArray(first), Stream.fromPull(Effect.succeed(rest)))
      return Stream.map(decompress(whole, malformed, tolerate, budget), (piece) => {
        budget.gave(piece.length)
        return piece
      })
    })
  ) as Data<E | MalformedContent>

const limited = <E>(data: Data<E>, maxBytes: number): Data<E | LimitExceeded> =>
  maxBytes === Infinity
    ? data
    : Stream.suspend(() => {
        let size = 0
        return Stream.tap(data, (piece) =>
          (size += piece.length) > maxBytes ? Effect.fail(bodyTooLarge(maxBytes)) : Effect.void
        )
      })
