import * as Result from "effect/Result"
import { UndecodableText } from "../../Errors.ts"
import { decodeLatin1 } from "./text.ts"

/** `TextDecoder` takes these for Windows-1252, which has other characters at 0x80 to 0x9F. */
const LATIN1 = /^(?:latin-?1|l1|iso[-_]?8859-?1)$/i

/** The longest string that V8 makes. Past it, decoding would throw. */
export const MAX_TEXT_BYTES = 536_870_888

const utf8 = /* @__PURE__ */ new TextDecoder()

export const decodeUtf8 = (bytes: Uint8Array): string => utf8.decode(bytes)

export const decoderFor = (charset: string): Result.Result<(bytes: Uint8Array) => string, UndecodableText> =>
  Result.try({
    try: () => {
      if (LATIN1.test(charset.trim())) return decodeLatin1
      const decoder = new TextDecoder(charset)
      return (bytes: Uint8Array) => decoder.decode(bytes)
    },
    catch: (cause) => new UndecodableText({ charset, cause })
  })
