// One read buffer for all sockets. Node would allocate 64 KiB for each read and then shrink it, which costs a small
// message more than parsing it does. Without this, the benchmark's row "A JSON route" takes about 15% more CPU, and
// "A MiB of a download" 45% more.
import type * as Net from "node:net"
import { Readable } from "node:stream"
import { ownCopy } from "../../internal/content/owned.ts"
import { MIN_READ, spareBallast } from "../../internal/tuning/ballast.ts"
import { IS_NODE } from "../private/runtime.ts"
import { setOnRead } from "../private/socketMembers.ts"

const READ_BYTES = 262_144

/** Small reads share a slab, which any one of them keeps alive. It is only appended to. */
const SLAB_BYTES = 8192
const MAX_IN_SLAB = 2048

/** Whoever a socket has under this key gets its reads directly. Without one, they are pushed to its Readable. */
export const READER: unique symbol = Symbol("reader")

/** A function under this key is offered each large read in the shared buffer itself. It says whether it took the read. */
export const TAKER: unique symbol = Symbol("taker")

export interface Reading {
  [TAKER]?: ((lent: Uint8Array) => boolean) | undefined
  [READER]?: { received(bytes: Uint8Array): void } | undefined
}

let shared: Buffer | undefined
let slab = new ArrayBuffer(0)
let used = 0

/** The memory of each large read that has been copied. Any other array may be shared with another connection, or an app's. */
const large = /* @__PURE__ */ new WeakSet<ArrayBufferLike>()

/** See `Transport.freeRead`. */
export const freeRead = ({ buffer }: Uint8Array): void => {
  if (!large.delete(buffer)) return
  spareBallast(buffer.byteLength)
  ;(buffer as ArrayBuffer).transfer(0)
}

/** Copies a read out of the shared buffer, before the next one overwrites it. */
const keepRead = (buffer: Buffer, size: number): Uint8Array => {
  if (size > MAX_IN_SLAB) {
    const own = new Uint8Array(buffer.subarray(0, size))
    if (size >= MIN_READ) large.add(own.buffer)
    return own
  }
  if (used + size > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES)
    used = 0
  }
  const copy = new Uint8Array(slab, used, size)
  used += buffer.copy(copy, 0, 0, size)
  return copy
}

function onRead(this: Net.Socket & Reading, size: number, buffer: Uint8Array): boolean {
  const reader = this[READER]
  // Bytes that came before the reader are still in the Readable, and go first.
  const isNext = this.readableLength === 0
  if (isNext && size > MAX_IN_SLAB && this[TAKER]?.(buffer.subarray(0, size))) return true
  if (reader === undefined || !isNext) return this.push(ownCopy(buffer.subarray(0, size)))
  reader.received(keepRead(buffer as Buffer, size))
  return true
}

/**
 * Options for `net.connect` and `tls.connect`. Sharing is safe only where each read is reported before the next begins,
 * which imitations of Node do not promise.
 */
export const sharedReads = (): { readonly onread?: Net.OnReadOpts } =>
  IS_NODE ? { onread: { buffer: (shared ??= Buffer.allocUnsafeSlow(READ_BYTES)), callback: onRead } } : {}

const { pause, read, resume } = Readable.prototype

/**
 * Makes the socket an ordinary Readable, which reads until its high-water mark is passed. With `onread`,
 * Node's socket starts to read at every `read` and `resume`, however much it holds, so it gets Readable's own methods.
 */
export const stopSharing = (socket: Net.Socket & Reading): void => {
  if (socket[READER] === undefined) return
  socket[READER] = undefined
  if (!IS_NODE) return
  // A pause may have stopped the reads without the Readable's knowledge, and only Node's own method restarts them.
  socket.read(0)
  Object.assign(socket, { pause, read, resume })
}

/** For a socket that a server has accepted, which takes no options. */
export const shareReads = (socket: Net.Socket): void => {
  const { onread } = sharedReads()
  if (onread) setOnRead(socket, onread)
}
