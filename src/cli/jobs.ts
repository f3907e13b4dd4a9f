// What `decode` and `body` make of a capture's messages.
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { createHash } from "node:crypto"
import * as Body from "../Body.ts"
import * as Message from "../Message.ts"
import type { Entry, ReadError } from "./capture.ts"
import { badInput } from "./failure.ts"
import { headText, jsonLine, type Summary, summaryText } from "./render.ts"

type Entries = Stream.Stream<Entry, ReadError>

const summarize = Effect.fnUntraced(function* ({ data, message }: Entry): Effect.fn.Return<Summary, ReadError> {
  const hash = createHash("sha256")
  const bodyBytes = yield* Stream.runFold(
    data,
    () => 0,
    (size, piece) => {
      hash.update(piece)
      return size + piece.length
    }
  )
  const trailers = yield* Body.trailers(message.body)
  const repairs = [...new Set([...message.repairs, ...(yield* Body.outcome(message.body)).repairs])]
  const { framing, reusable } = message
  return { framing, bodyBytes, bodySha256: hash.digest("hex"), trailers, repairs, reusable }
})

export const list = (entries: Entries, json: boolean): Stream.Stream<string, ReadError> =>
  Stream.flatMap(entries, (entry) => {
    const { head } = entry.message
    const summary = Stream.fromEffect(summarize(entry))
    if (json) return Stream.map(summary, (facts) => jsonLine({ ...head, ...facts }))
    // The head goes out first, because a body may never end.
    return Stream.concat(Stream.succeed(headText(entry.index, head)), Stream.map(summary, summaryText))
  })

export const extract = (
  entries: Entries,
  index: number | undefined,
  decompress: boolean
): Stream.Stream<Uint8Array, ReadError> => {
  const isWanted = ({ index: at, message: { head } }: Entry): boolean =>
    index === undefined ? head._tag === "Request" || head.status >= 200 : at === index
  let count = 0
  const missing = Stream.suspend(() => {
    const wanted = index === undefined ? "no final response" : `no message ${index}`
    const message = `The input has ${wanted}: it holds ${count} message${count === 1 ? "" : "s"}, and --index counts from 0`
    return Stream.fail(badInput("NoSuchMessage", message))
  })
  return Stream.concat(entries, missing).pipe(
    Stream.takeUntil(isWanted),
    Stream.flatMap((entry): Stream.Stream<Uint8Array, ReadError> => {
      count++
      if (!isWanted(entry)) return Stream.drain(entry.data)
      return decompress && entry.message.framing._tag !== "Tunnel" ? Message.content(entry.message) : entry.data
    })
  )
}
