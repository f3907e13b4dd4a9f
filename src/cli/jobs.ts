// What `decode` and `body` make of a capture's messages.
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { createHash } from "node:crypto"
import * as Body from "../Body.ts"
import { codingsOf } from "../internal/content/content.ts"
import * as Message from "../Message.ts"
import type { Entry, Opened, ReadError } from "./capture.ts"
import { badInput } from "./failure.ts"
import { headText, jsonLine, type Summary, summaryText } from "./render.ts"
import { noteOn, RETRIED, trailersOf } from "./transcript.ts"

type Entries = Stream.Stream<Entry, ReadError>

type Data<R> = Stream.Stream<Uint8Array, ReadError, R>

const summarize = Effect.fnUntraced(function* (opened: Opened): Effect.fn.Return<Summary, ReadError> {
  const { data, following, mayBeRetried, message } = opened
  const hash = createHash("sha256")
  const bodyBytes = yield* Stream.runFold(
    data,
    () => 0,
    (size, piece) => {
      hash.update(piece)
      return size + piece.length
    }
  )
  const step = mayBeRetried && (yield* following(true)) === "response" ? RETRIED : opened.step
  const trailers = opened.step === undefined ? yield* Body.trailers(message.body) : trailersOf(opened.step)
  const repairs = [...new Set([...message.repairs, ...(yield* Body.outcome(message.body)).repairs])]
  const { framing, reusable } = message
  const note = step && noteOn(step)
  return { framing, bodyBytes, bodySha256: hash.digest("hex"), trailers, repairs, reusable, note }
})

export const list = (entries: Entries, json: boolean): Stream.Stream<string, ReadError> =>
  Stream.flatMap(entries, ({ head, index, open }) => {
    const summary = Stream.fromEffect(Effect.scoped(Effect.flatMap(open, summarize)))
    if (json) return Stream.map(summary, (facts) => jsonLine({ ...head, ...facts }))
    // The head goes out first, because a body may never end.
    return Stream.concat(Stream.succeed(headText(index, head)), Stream.map(summary, summaryText))
  })

/** An error page longer than this is written as it comes, so it cannot be passed over for a later attempt. */
const MAX_HELD = 16_777_216

export interface Extraction<R> {
  readonly index: number | undefined
  readonly decompress: boolean
  /** Tells the user of something that is no failure. */
  readonly warn: (text: string) => Effect.Effect<void, never, R>
}

export const extract = <R>(entries: Entries, { decompress, index, warn }: Extraction<R>): Data<R> => {
  let count = 0
  let isFound = false

  const contentOf = ({ data, message }: Opened): Data<never> =>
    decompress && message.framing._tag !== "Tunnel" ? Message.content(message) : data

  const finish = Effect.fnUntraced(function* (opened: Opened, at: number): Effect.fn.Return<void, ReadError, R> {
    isFound = true
    const { body, framing } = opened.message
    const next = yield* opened.following(false)
    const { repairs } = yield* Body.outcome(body)
    if (decompress && codingsOf(opened.message).length > 0 && repairs.includes("missingFinalCrlf")) {
      yield* warn(
        `Message ${at} does not end as it should, so its content may be unchecked. --policy standard refuses it`
      )
    }
    const isEmpty = framing._tag === "Empty" || (framing._tag === "Length" && framing.length === 0)
    if (next === "stray") {
      yield* warn(`Bytes that are no message follow message ${at}, and were not written; \`decode\` shows them`)
    } else if (next !== "nothing" && isEmpty && index === undefined) {
      yield* warn(`Message ${at} has no body. More messages follow; pick one with --index`)
    }
  })

  /** Holds a body back until it is known whether curl tried again. */
  const unlessRetried = (opened: Opened, at: number): Data<R> => {
    const held: Array<Uint8Array> = []
    let size = 0
    const release = Stream.suspend(() => Stream.fromArray(held.splice(0)))
    const decide = Effect.gen(function* () {
      if (size > MAX_HELD || (yield* opened.following(true)) !== "response") {
        return Stream.concat(release, Stream.fromEffectDrain(finish(opened, at)))
      }
      yield* warn(`Message ${at} is ${noteOn(RETRIED)}; --index ${at} writes its body`)
      return Stream.empty
    })
    return contentOf(opened).pipe(
      Stream.flatMap((piece) => {
        held.push(piece)
        return (size += piece.length) > MAX_HELD ? release : Stream.empty
      }),
      Stream.catch((error) => Stream.concat(release, Stream.fail(error))),
      Stream.concat(Stream.unwrap(decide))
    )
  }

  const visit = (opened: Opened, at: number): Data<R> => {
    const { bodyOffset, data, mayBeRetried, message, step } = opened
    const isFinal = step === undefined && (message.head._tag === "Request" || message.head.status >= 200)
    if (index === undefined ? !isFinal : at !== index) return Stream.drain(data)
    if (step?.lacksBody) return Stream.fail(badInput("UnexpectedEnd", `Message ${at} is ${noteOn(step)}`, bodyOffset))
    if (mayBeRetried && index === undefined) return unlessRetried(opened, at)
    return Stream.concat(contentOf(opened), Stream.fromEffectDrain(finish(opened, at)))
  }

  const missing = Stream.suspend(() => {
    const wanted = index === undefined ? "no final response" : `no message ${index}`
    const message = `The input has ${wanted}: it holds ${count} message${count === 1 ? "" : "s"}, and --index counts from 0`
    return Stream.fail(badInput("NoSuchMessage", message))
  })
  // The mark after each entry ends the Stream before it reads a head that nobody wants.
  return Stream.concat(entries, missing).pipe(
    Stream.flatMap((entry) =>
      Stream.concat(Stream.unwrap(Effect.map(entry.open, (opened) => visit(opened, count++))), Stream.succeed(null))
    ),
    Stream.takeWhile((piece) => piece !== null || !isFound),
    Stream.filter((piece) => piece !== null)
  )
}
