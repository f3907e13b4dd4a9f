// Small parts of a message stay text for as long as they can: a socket writes one string faster than two arrays.
import { encodeLatin1, toBytes } from "../scan/text.ts"

/** Text stands for its UTF-8 bytes. */
export type Piece = Uint8Array | string

/** Longer text becomes bytes at once, which can be written in slices. */
const MAX_TEXT = 16_384

const host = (globalThis as { Buffer?: { byteLength(text: string): number } }).Buffer

export const bodyPiece = (body: Piece): Piece =>
  typeof body === "string" && (host === undefined || body.length > MAX_TEXT) ? toBytes(body) : body

/** The size in bytes of what `bodyPiece` gave. */
export const bodySize = (piece: Piece): number => (typeof piece === "string" ? host!.byteLength(piece) : piece.length)

/** A head has one code point per byte, which is its UTF-8 only while all are ASCII. */
export const headPiece = (text: string, isAscii: boolean): Piece =>
  isAscii && text.length <= MAX_TEXT ? text : encodeLatin1(text)
