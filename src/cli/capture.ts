// Reads a capture: requests, responses, or both in turn.
import * as Effect from "effect/Effect"
import * as FileSystem from "effect/FileSystem"
import * as Option from "effect/Option"
import type { PlatformError } from "effect/PlatformError"
import type * as Scope from "effect/Scope"
import * as Stdio from "effect/Stdio"
import * as Stream from "effect/Stream"
import * as Body from "../Body.ts"
import * as ByteSource from "../ByteSource.ts"
import type { FramingError, MalformedContent, UnsupportedContentEncoding } from "../Errors.ts"
import type { Head } from "../Head.ts"
import { isInterim } from "../internal/scan/framing.ts"
import { decodeLatin1, quote } from "../internal/scan/text.ts"
import * as Message from "../Message.ts"
import * as Policy from "../Policy.ts"
import { emptyInput, explain, otherFormat, type Position } from "./diagnose.ts"
import { badCall, type Failure } from "./failure.ts"
import { Recent } from "./recent.ts"

export type ReadError =
  | Failure
  | FramingError
  | Message.HeadError
  | Body.BodyError
  | MalformedContent
  | UnsupportedContentEncoding

export interface Entry {
  readonly index: number
  readonly message: Message.Message<Head, Failure>
  /** The body, or after a tunnel's head all the rest. */
  readonly data: Stream.Stream<Uint8Array, ReadError>
}

export interface Input {
  /** Standard input, if there is none. */
  readonly file: string | undefined
  readonly policy: Policy.Policy
  readonly method: string | undefined
}

/** Keeps a capture of requests alone from filling memory with methods that no response will ask for. */
const MAX_UNANSWERED = 10_000

const FIRST_LINE = /^(?:\xef\xbb\xbf)?[\r\n]*([^\r\n][^\n]*)\n/

const unreadable = (file: string | undefined, error: PlatformError): Failure => {
  const name = file === undefined ? "standard input" : quote(file)
  const cause = error.reason._tag === "NotFound" ? "there is no such file" : (error.cause as Error | undefined)?.message
  const message = `Cannot read ${name}: ${cause ?? error.reason._tag}. Name a capture file, or pipe one in`
  return badCall("UnreadableInput", message)
}

const bytesOf = Effect.fnUntraced(function* (
  file: string | undefined
): Effect.fn.Return<Stream.Stream<Uint8Array, PlatformError>, Failure, FileSystem.FileSystem | Stdio.Stdio> {
  if (file !== undefined) return (yield* FileSystem.FileSystem).stream(file)
  const stdio = yield* Stdio.Stdio
  if (!(yield* stdio.stdinIsTerminal)) return stdio.stdin
  const message = "No input. Name a capture file, or pipe one in: `curl -si --raw URL | effect-http1 decode`"
  return yield* badCall("UnreadableInput", message)
})

/** Peeks at the next start line, without waiting for more than that. */
const sniff = Effect.fnUntraced(function* (
  source: ByteSource.ByteSource<Failure>
): Effect.fn.Return<string, ReadError> {
  const offset = (yield* ByteSource.metrics(source)).bytesConsumed
  for (let count = 1; ; count = Math.max(count + 1, Math.min(yield* ByteSource.buffered(source), count * 2 + 128))) {
    const start = decodeLatin1(yield* ByteSource.peek(source, count))
    const failure = otherFormat(start, offset)
    if (failure !== undefined) return yield* failure
    const line = FIRST_LINE.exec(start)?.[1]
    if (line !== undefined) return line
    if (start.length < count || count > Policy.standard.limits.head)
      return start.replace(/^(?:\xef\xbb\xbf)?[\r\n]*/, "")
  }
})

const STATUS_LINE = /^ *(?:HTTP\/|ICY \d)/i

const REQUEST_LINE = / HTTP\/\S* *\r?$/i

/** Runs `use` over the messages, and turns whatever goes wrong into a `Failure` that explains it. */
export const readCapture = <A>(
  input: Input,
  use: (entries: Stream.Stream<Entry, ReadError>) => Stream.Stream<A, ReadError>
): Stream.Stream<A, Failure, FileSystem.FileSystem | Stdio.Stdio> =>
  Effect.gen(function* () {
    const recent = new Recent()
    const source = yield* (yield* bytesOf(input.file)).pipe(
      Stream.mapError((error) => unreadable(input.file, error)),
      Stream.tap((read) => Effect.sync(() => recent.add(read))),
      ByteSource.fromStream
    )
    const isTolerant = input.policy.bareLfInHead === true
    // A start line that ends in LF is the mark of a file that an editor converted, chunks and all.
    const forLfRequests = Policy.make({ base: input.policy, bareLfInChunk: isTolerant })
    // Nothing is left unread except on the way out, which should not wait.
    const drain = { maxBytes: 0, timeout: 0 }
    const unanswered: Array<string> = []
    let last: Position | undefined
    let index = 0

    const next = Effect.fnUntraced(function* (): Effect.fn.Return<Option.Option<Entry>, ReadError, Scope.Scope> {
      const line = yield* sniff(source)
      const wasRequest = last === undefined ? /^[A-Z]+ [/*]/.test(line) : last.message.head._tag === "Request"
      const isRequest = !STATUS_LINE.test(line) && (REQUEST_LINE.test(line) || wasRequest)
      const read: Option.Option<Message.Message<Head, Failure>> = isRequest
        ? yield* Message.readRequest(source, { policy: line.endsWith("\r") ? input.policy : forLfRequests, drain })
        : yield* Message.readResponse(source, {
            policy: input.policy,
            drain,
            requestMethod: input.method ?? unanswered[0]
          })
      if (Option.isNone(read)) return last === undefined ? yield* emptyInput() : Option.none()

      const message = read.value
      if (message.head._tag === "Request") {
        if (unanswered.length < MAX_UNANSWERED) unanswered.push(message.head.method)
      } else if (!isInterim(message.head)) unanswered.shift()
      last = { message, bodyOffset: (yield* ByteSource.metrics(source)).bytesConsumed }
      const data = message.framing._tag === "Tunnel" ? ByteSource.stream(source) : Body.stream(message.body)
      return Option.some({ index: index++, message, data })
    })
    const entries = Stream.unwrap(Effect.map(next(), Stream.succeed)).pipe(
      Stream.forever,
      Stream.takeWhile(Option.isSome),
      Stream.map((entry) => entry.value)
    )
    return Stream.mapError(use(entries), (error) =>
      error._tag === "Failure" ? error : explain(error, last, recent, isTolerant)
    )
  }).pipe(Stream.unwrap)
