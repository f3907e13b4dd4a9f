// Node allocates 64 KiB for each read and then shrinks it, which costs a small response more than parsing it does.
import type * as Net from "node:net"

const READ_BYTES = 262_144

/** Sharing is safe only where each read is reported before the next begins, which imitations of Node do not promise. */
const IS_NODE = !("Deno" in globalThis) && !("Bun" in globalThis)

let shared: Buffer | undefined

/** Makes a socket that reads into one buffer with all the others, and is an ordinary Readable of copies. */
export const withSharedReads = (create: (options: { readonly onread?: Net.OnReadOpts }) => Net.Socket): Net.Socket => {
  if (!IS_NODE) return create({})
  const buffer = (shared ??= Buffer.allocUnsafeSlow(READ_BYTES))
  const callback = (size: number): boolean => {
    const copy = Buffer.allocUnsafe(size)
    buffer.copy(copy, 0, 0, size)
    return socket.push(copy)
  }
  const socket = create({ onread: { buffer, callback } })
  return socket
}
