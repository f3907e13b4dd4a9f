// Deflate (RFC 1951) in its two wrappers: zlib (RFC 1950) and gzip (RFC 1952).
import type { Decoding, Input, ZlibStream } from "./decoding.ts"
import { checksum, cut, type Flush, nothingMore, type Tolerate, untilEnd } from "./endings.ts"

type Create = () => ZlibStream

export type Crc32 = (bytes: Uint8Array, before: number) => number

const SYNC_FLUSH: Flush = { mark: [0, 0, 0xff, 0xff], lastBlock: [1, 0, 0, 0xff, 0xff] }

const littleEndian = (word: number): Array<number> => [0, 8, 16, 24].map((shift) => (word >>> shift) & 0xff)

export function* rawDeflate(input: Input, inflateRaw: Create, tolerate: Tolerate | undefined): Decoding {
  input.start(inflateRaw)
  yield* untilEnd(input, SYNC_FLUSH, tolerate)
  yield* nothingMore(input, tolerate)
}

const ADLER_BASE = 65_521

/** Few enough for the sums to stay below 2^31. */
const ADLER_RUN = 2048

const adler32 = (bytes: Uint8Array, before: number): number => {
  let low = before & 0xffff
  let high = before >>> 16
  for (let at = 0; at < bytes.length; low %= ADLER_BASE, high %= ADLER_BASE) {
    for (const end = Math.min(at + ADLER_RUN, bytes.length); at < end; at++) high += low += bytes[at]
  }
  return (high << 16) | low
}

/** The caller has seen the two bytes of the header. */
export function* zlibDeflate(input: Input, inflateRaw: Create, tolerate: Tolerate | undefined): Decoding {
  yield* input.has(2)
  if (input.take(2)[1] & 0x20) throw new Error("it needs a preset dictionary")
  let sum = 1
  input.start(inflateRaw)
  if (!(yield* untilEnd(input, SYNC_FLUSH, tolerate, (output) => (sum = adler32(output, sum))))) return
  yield* checksum(input, littleEndian(sum).toReversed(), tolerate)
  yield* nothingMore(input, tolerate)
}

function* beginsMember(input: Input): Decoding<boolean> {
  yield* input.has(2)
  return input.bytes[0] === 0x1f && (input.bytes[1] ?? 0x8b) === 0x8b
}

/** Writers that work in whole blocks pad with zeros, and gzip(1) accepts that. */
function* padding(input: Input, tolerate: Tolerate | undefined): Decoding {
  while (yield* input.has(1)) {
    const other = input.bytes.findIndex((byte) => byte !== 0)
    input.take(other === -1 ? Infinity : other)
    if (other !== -1) break
  }
  // A member here is data, which must not be dropped as stray bytes.
  yield* nothingMore(input, (yield* beginsMember(input)) ? undefined : tolerate)
}

/** zlib's gunzip reads any number of members, but it loses its last output when it meets a fault after one. */
export function* gzip(input: Input, gunzip: Create): Decoding {
  input.start(gunzip)
  yield* untilEnd(input, undefined, undefined)
  yield* padding(input, undefined)
}

/** So where such a fault may pass, the wrapper is read here. */
export function* tolerantGzip(input: Input, inflateRaw: Create, crc32: Crc32, tolerate: Tolerate): Decoding {
  do {
    yield* gzipHeader(input, crc32)
    let crc = 0
    let size = 0
    const count = (output: Uint8Array): void => {
      crc = crc32(output, crc)
      size += output.length
    }
    input.start(inflateRaw)
    if (!(yield* untilEnd(input, SYNC_FLUSH, tolerate, count))) return
    yield* checksum(input, [...littleEndian(crc), ...littleEndian(size)], tolerate)
  } while (yield* beginsMember(input))
  yield* padding(input, tolerate)
}

const FLAGS = { headerCrc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 }

/** RFC 1952 section 2.3. */
function* gzipHeader(input: Input, crc32: Crc32): Decoding {
  let crc = 0
  const read = function* (count: number): Decoding<Uint8Array> {
    if (!(yield* input.has(count))) throw cut()
    const bytes = input.take(count)
    if (count > 0) crc = crc32(bytes, crc)
    return bytes
  }
  const [first, second, method, flags] = yield* read(10)
  if (first !== 0x1f || second !== 0x8b || method !== 8 || flags & FLAGS.reserved) {
    throw new Error("incorrect header check")
  }
  if (flags & FLAGS.extra) {
    const [low, high] = yield* read(2)
    // In pieces, since waiting for all of it would copy it again for each piece that comes.
    for (let left = low + high * 256; left > 0;) left -= (yield* read(Math.min(left, input.bytes.length || 1))).length
  }
  for (const text of [FLAGS.name, FLAGS.comment]) {
    if (flags & text) while ((yield* read(input.bytes.indexOf(0) + 1 || input.bytes.length || 1)).at(-1) !== 0);
  }
  if (flags & FLAGS.headerCrc) yield* checksum(input, littleEndian(crc).slice(0, 2), undefined)
}
