// The platform's decompressors. `DecompressionStream` is the portable one. Where the runtime offers zlib without an
// import, that is used instead: Node's `DecompressionStream` lacks zstd and refuses gzip with several members.
import * as Channel from "effect/Channel"
import * as Stream from "effect/Stream"
import { throughZlib, type ZlibStream } from "./zlib.ts"

export type Format = "gzip" | "deflate" | "deflate-raw" | "brotli" | "zstd"

export type Decompressor = <E, X>(
  data: Stream.Stream<Uint8Array, E>,
  onError: (cause: unknown) => X
) => Stream.Stream<Uint8Array, E | X>

const ZLIB_FACTORIES: Record<Format, string> = {
  gzip: "createGunzip",
  deflate: "createInflate",
  "deflate-raw": "createInflateRaw",
  brotli: "createBrotliDecompress",
  zstd: "createZstdDecompress"
}

type Zlib = Record<string, ((options: { chunkSize: number }) => ZlibStream) | undefined>

const fromZlib = (format: Format): Decompressor | undefined => {
  // Deno's zlib takes cut brotli data for whole, and its DecompressionStream does not.
  if (format === "brotli" && "Deno" in globalThis) return undefined
  const host = (globalThis as { process?: { getBuiltinModule?(name: string): unknown } }).process
  const create = (host?.getBuiltinModule?.("zlib") as Zlib | undefined)?.[ZLIB_FACTORIES[format]]
  if (create === undefined) return undefined
  return (data, onError) => throughZlib(data, () => create({ chunkSize: 65_536 }), format === "zstd", onError)
}

export const fromWeb = (format: Format): Decompressor | undefined => {
  const evaluate = (): TransformStream<Uint8Array, Uint8Array> =>
    new DecompressionStream(format as CompressionFormat) as TransformStream<Uint8Array, Uint8Array>
  try {
    evaluate()
  } catch {
    return undefined
  }
  return <E, X>(data: Stream.Stream<Uint8Array, E>, onError: (cause: unknown) => X) =>
    Stream.pipeThroughChannel(data, Channel.fromTransformStream<E, Uint8Array, Uint8Array, X>({ evaluate, onError }))
}

const found = new Map<Format, Decompressor | undefined>()

export const decompressorFor = (format: Format): Decompressor | undefined => {
  if (!found.has(format)) found.set(format, fromZlib(format) ?? fromWeb(format))
  return found.get(format)
}
