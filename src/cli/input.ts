// Where the bytes come from: a file, or standard input.
import * as Effect from "effect/Effect"
import * as FileSystem from "effect/FileSystem"
import type { PlatformError } from "effect/PlatformError"
import * as Stdio from "effect/Stdio"
import * as Stream from "effect/Stream"
import { quote } from "../internal/scan/text.ts"
import { badCall, type Failure } from "./failure.ts"

const unreadable = (file: string | undefined, error: PlatformError): Failure => {
  const name = file === undefined ? "standard input" : quote(file)
  const cause = error.reason._tag === "NotFound" ? "there is no such file" : (error.cause as Error | undefined)?.message
  const message = `Cannot read ${name}: ${cause ?? error.reason._tag}. Name a capture file, or pipe one in`
  return badCall("UnreadableInput", message)
}

const open = Effect.fnUntraced(function* (
  file: string | undefined
): Effect.fn.Return<Stream.Stream<Uint8Array, PlatformError>, Failure, FileSystem.FileSystem | Stdio.Stdio> {
  if (file !== undefined) return (yield* FileSystem.FileSystem).stream(file)
  const stdio = yield* Stdio.Stdio
  if (!(yield* stdio.stdinIsTerminal)) return stdio.stdin
  const message = "No input. Name a capture file, or pipe one in: `curl -si --raw URL | effect-http1 decode`"
  return yield* badCall("UnreadableInput", message)
})

export const bytesOf = (
  file: string | undefined
): Stream.Stream<Uint8Array, Failure, FileSystem.FileSystem | Stdio.Stdio> =>
  Stream.unwrap(
    Effect.map(
      open(file),
      Stream.mapError((error) => unreadable(file, error))
    )
  )
