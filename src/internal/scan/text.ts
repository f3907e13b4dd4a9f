/** Enough of an offending text to recognise it in a one-line message. */
const QUOTED_LENGTH = 80

const NAMED_ESCAPES: Record<string, string> = { "\t": "\\t", "\n": "\\n", "\r": "\\r", "\\": "\\\\" }

/** Leaves only printable ASCII, so that input cannot steer a terminal or forge a log line. */
export const escape = (text: string): string =>
  text.replace(/[^ -[\]-~]/g, (char) => {
    const hex = char.charCodeAt(0).toString(16)
    return NAMED_ESCAPES[char] ?? (hex.length > 2 ? `\\u${hex.padStart(4, "0")}` : `\\x${hex.padStart(2, "0")}`)
  })

export const quote = (text: string): string =>
  `"${escape(text.slice(0, QUOTED_LENGTH))}"${text.length > QUOTED_LENGTH ? "..." : ""}`

const utf8 = /* @__PURE__ */ new TextDecoder("utf-8", { ignoreBOM: true })

/** Stays well under every engine's limit on the number of arguments. */
const CODES_PER_CALL = 8192

type Decode = (bytes: Uint8Array, from: number, to: number) => string

export const portableLatin1: Decode = (all, from, to) => {
  const bytes = all.subarray(from, to)
  // The UTF-8 decoder is the fastest portable one, and its answer is right whenever all bytes were ASCII.
  const ascii = utf8.decode(bytes)
  if (ascii.length === bytes.length && !ascii.includes("\ufffd")) return ascii
  let text = ""
  for (let i = 0; i < bytes.length; i += CODES_PER_CALL) {
    text += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(i, i + CODES_PER_CALL))
  }
  return text
}

/** Node's own, which takes half the time. It is tried first, because imitations of Buffer may want a real Buffer. */
const nativeLatin1 = (): Decode | undefined => {
  try {
    const { latin1Slice } = (globalThis as { Buffer?: { prototype: unknown } }).Buffer!.prototype as {
      latin1Slice(this: Uint8Array, from: number, to: number): string
    }
    const decode: Decode = (bytes, from, to) => latin1Slice.call(bytes, from, to)
    return decode(Uint8Array.of(0, 0, 0x80, 0).subarray(1), 1, 2) === "\x80" ? decode : undefined
  } catch {
    return undefined
  }
}

const latin1 = /* @__PURE__ */ nativeLatin1() ?? portableLatin1

/** One code point per byte. `TextDecoder("latin1")` will not do: it is Windows-1252. */
export const decodeLatin1 = (bytes: Uint8Array, from: number = 0, to: number = bytes.length): string =>
  latin1(bytes, from, to)

const utf8Encoder = /* @__PURE__ */ new TextEncoder()

/** Sockets and callers may give text in place of bytes. It counts as UTF-8. */
export const toBytes = (piece: Uint8Array | string): Uint8Array =>
  typeof piece === "string" ? utf8Encoder.encode(piece) : piece

/** The caller has checked that no code point is above 0xFF. */
export const encodeLatin1 = (text: string): Uint8Array => {
  const bytes = new Uint8Array(text.length)
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i)
  return bytes
}
