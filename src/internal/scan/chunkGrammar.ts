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
export const LINE_LF = 12
export const DATA = 13
export const DATA_CR = 14
export const DATA_LF = 15
export const TRAILERS = 16
export const DONE = 17

/** The value of each hexadecimal digit, and -1 for other bytes. */
export const HEX: Int8Array = /* @__PURE__ */ Int8Array.from({ length: 256 }, (_, byte) =>
  /[0-9a-fA-F]/.test(String.fromCharCode(byte)) ? parseInt(String.fromCharCode(byte), 16) : -1
)

const [QUOTE, SEMICOLON, EQUALS, BACKSLASH] = [0x22, 0x3b, 0x3d, 0x5c]

const isText = (byte: number): boolean => byte === TAB || (byte >= SP && byte !== DEL)

/** What may follow a size or a whole extension. The decoder asks the policy about a bare LF or a last blank. */
const afterItem = (byte: number): number => {
  if (byte === CR) return LINE_LF
  if (byte === LF) return DATA
  if (byte === SEMICOLON) return NAME_START
  return isBlank(byte) ? AFTER_BLANK : INVALID
}

const afterName = (byte: number): number => {
  if (byte === EQUALS) return VALUE_START
  return isBlank(byte) ? AFTER_NAME : afterItem(byte)
}

const transition = (state: number, byte: number): number => {
  const isToken = TOKEN[byte] === 1
  switch (state) {
    case SIZE:
    case AFTER_BLANK:
    case AFTER_QUOTE:
      return afterItem(byte)
    case NAME_START:
      return isToken ? NAME : isBlank(byte) ? NAME_START : INVALID
    case NAME:
      return isToken ? NAME : afterName(byte)
    case AFTER_NAME:
      return afterName(byte)
    case VALUE_START:
      return isToken ? VALUE : byte === QUOTE ? QUOTED : isBlank(byte) ? VALUE_START : INVALID
    case VALUE:
      return isToken ? VALUE : afterItem(byte)
    case QUOTED:
      return byte === QUOTE ? AFTER_QUOTE : byte === BACKSLASH ? ESCAPED : isText(byte) ? QUOTED : INVALID
    case ESCAPED:
      return isText(byte) ? QUOTED : INVALID
    default:
      return INVALID
  }
}

/** The next state is at `(state << 8) | byte`. */
export const NEXT: Uint8Array = /* @__PURE__ */ Uint8Array.from({ length: LINE_LF << 8 }, (_, index) =>
  transition(index >> 8, index & 0xff)
)

export const expectation = (state: number): string => {
  if (state === SIZE_START) return "expected a hexadecimal size"
  if (state === SIZE || state === AFTER_BLANK) return "expected an extension or the end of the size line"
  return "expected a well-formed extension"
}

const EXTENSION = /;[ \t]*([^ \t;=]+)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^ \t;]+)))?/gs

/** `text` has passed the table. */
export const parseExtensions = (text: string): Extensions =>
  text === ""
    ? []
    : Array.from(text.matchAll(EXTENSION), ([, name, quoted, token]) => [
        name,
        quoted?.replace(/\\(.)/gs, "$1") ?? token
      ])
