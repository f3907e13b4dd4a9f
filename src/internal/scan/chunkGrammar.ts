// The chunked coding (RFC 9112 section 7.1) as states in wire order, with a table for what follows the size.
//
//   chunk     = 1*HEXDIG chunk-ext CRLF chunk-data CRLF
//   chunk-ext = *( BWS ";" BWS token [ BWS "=" BWS ( token / quoted-string ) ] )
import { CR, DEL, isBlank, LF, SP, TAB, TOKEN } from "./ascii.ts"
import type { Extensions } from "./decoder.ts"

export const INVALID = 0
export const SIZE_START = 1
export const SIZE = 2
export const AFTER_BLANK = 3
export const NAME_START = 4
export const NAME = 5
export const AFTER_NAME = 6
export const VALUE_START = 7
export const VALUE = 8
export const QUOTED = 9
export const ESCAPED = 10
export const AFTER_QUOTE = 11
export const AFTER_VALUE = 12
// The rest of a line whose extensions have left the grammar. It must still end beyond doubt: at CRLF, outside quotes.
export const SLOPPY = 13
export const SLOPPY_QUOTED = 14
export const SLOPPY_ESCAPED = 15
export const LINE_LF = 16
export const DATA = 17
export const DATA_CR = 18
export const DATA_LF = 19
export const TRAILERS = 20
export const DONE = 21

/** The value of each hexadecimal digit, and -1 for other bytes. */
export const HEX: Int8Array = /* @__PURE__ */ Int8Array.from({ length: 256 }, (_, byte) =>
  /[0-9a-fA-F]/.test(String.fromCharCode(byte)) ? parseInt(String.fromCharCode(byte), 16) : -1
)

const [QUOTE, SEMICOLON, EQUALS, BACKSLASH] = [0x22, 0x3b, 0x3d, 0x5c]

const isText = (byte: number): boolean => byte === TAB || (byte >= SP && byte !== DEL)

/** What may follow a size or a whole extension. The decoder asks the policy about a bare LF or a last blank. */
const afterItem = (byte: number, afterBlank: number): number => {
  if (byte === CR) return LINE_LF
  if (byte === LF) return DATA
  if (byte === SEMICOLON) return NAME_START
  return isBlank(byte) ? afterBlank : INVALID
}

const afterName = (byte: number): number => (byte === EQUALS ? VALUE_START : afterItem(byte, AFTER_NAME))

const transition = (state: number, byte: number): number => {
  const isToken = TOKEN[byte] === 1
  switch (state) {
    case SIZE:
    case AFTER_BLANK:
      return afterItem(byte, AFTER_BLANK)
    case AFTER_QUOTE:
    case AFTER_VALUE:
      return afterItem(byte, AFTER_VALUE)
    case NAME_START:
      return isToken ? NAME : isBlank(byte) ? NAME_START : INVALID
    case NAME:
      return isToken ? NAME : afterName(byte)
    case AFTER_NAME:
      return afterName(byte)
    case VALUE_START:
      return isToken ? VALUE : byte === QUOTE ? QUOTED : isBlank(byte) ? VALUE_START : INVALID
    case VALUE:
      return isToken ? VALUE : afterItem(byte, AFTER_VALUE)
    case QUOTED:
      return byte === QUOTE ? AFTER_QUOTE : byte === BACKSLASH ? ESCAPED : isText(byte) ? QUOTED : INVALID
    case ESCAPED:
      return isText(byte) ? QUOTED : INVALID
    case SLOPPY:
      return byte === CR ? LINE_LF : byte === QUOTE ? SLOPPY_QUOTED : isText(byte) ? SLOPPY : INVALID
    case SLOPPY_QUOTED:
      return byte === QUOTE ? SLOPPY : byte === BACKSLASH ? SLOPPY_ESCAPED : isText(byte) ? SLOPPY_QUOTED : INVALID
    case SLOPPY_ESCAPED:
      return isText(byte) ? SLOPPY_QUOTED : INVALID
    default:
      return INVALID
  }
}

/** The next state is at `(state << 8) | byte`. */
export const NEXT: Uint8Array = /* @__PURE__ */ Uint8Array.from({ length: LINE_LF << 8 }, (_, index) =>
  transition(index >> 8, index & 0xff)
)

/** Where a byte that the table refuses would lead if sloppy extensions were allowed. */
export const sloppily = (state: number, byte: number): number =>
  state >= NAME_START && state < SLOPPY && state !== QUOTED && state !== ESCAPED ? transition(SLOPPY, byte) : INVALID

export const endsInBlank = (state: number): boolean =>
  state === AFTER_BLANK || state === AFTER_NAME || state === AFTER_VALUE

export const expectation = (state: number): string => {
  if (state === SIZE_START) return "expected a hexadecimal size"
  if (state === SIZE || state === AFTER_BLANK || state === AFTER_VALUE)
    return "expected an extension or the end of the size line"
  return "expected a well-formed extension"
}

const EXTENSION = /;[ \t]*([^ \t;=]+)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^ \t;]+)))?/gs

/** `text` has passed the table. Of a sloppy extension, this gives the name and value that it begins with. */
export const parseExtensions = (text: string): Extensions =>
  text === ""
    ? []
    : Array.from(text.matchAll(EXTENSION), ([, name, quoted, token]) => [
        name,
        quoted?.replace(/\\(.)/gs, "$1") ?? token
      ])
