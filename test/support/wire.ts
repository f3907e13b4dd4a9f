import { Effect, Stream } from "effect"
import { Body, ByteSource, Message, Policy } from "effect-http1"

export const bytes = (text: string) => new Uint8Array(Buffer.from(text, "latin1"))

export const text = (data: Uint8Array) => Buffer.from(data).toString("latin1")

/** `size` is the size of every read, or gives the size of the next one. */
export const split = (wire: string | Uint8Array, size: number | (() => number)) => {
  const all = typeof wire === "string" ? bytes(wire) : wire
  const reads: Array<Uint8Array> = []
  for (let at = 0; at < all.length; at += reads.at(-1)!.length) {
    reads.push(all.subarray(at, at + (typeof size === "number" ? size : size())))
  }
  return reads
}

export const streamOf = (wire: string | Uint8Array, size: number | (() => number) = 65_536) =>
  Stream.fromIterable(split(wire, size), { chunkSize: 1 })

export const sourceOf = (wire: string | Uint8Array, size?: number) => ByteSource.fromStream(streamOf(wire, size))

/** `unit` for ever, in large reads. */
export const endless = (unit: string) =>
  Stream.forever(Stream.succeed(bytes(unit.repeat(Math.ceil(16_384 / unit.length)))))

export const collect = <E, R>(stream: Stream.Stream<Uint8Array, E, R>) =>
  Effect.map(Stream.runCollect(stream), (pieces) => text(Buffer.concat(pieces)))

export const OK = "HTTP/1.1 200 OK\r\n"
export const POST = "POST / HTTP/1.1\r\nHost: a.test\r\n"
export const CHUNKED = "Transfer-Encoding: chunked\r\n\r\n"
export const sized = (body: string) => `Content-Length: ${body.length}\r\n\r\n${body}`

interface Options {
  readonly kind?: string
  readonly policy?: Policy.Policy<any>
  readonly requestMethod?: string
  readonly size?: number | (() => number)
}

/** Everything that a reader can observe of some input. `partial` is the data of a body that failed. */
export const decode = (wire: string | Uint8Array | Stream.Stream<Uint8Array>, options: Options = {}) =>
  Effect.gen(function* () {
    const source = yield* ByteSource.fromStream(Stream.isStream(wire) ? wire : streamOf(wire, options.size))
    const isRequest =
      options.kind === undefined ? typeof wire === "string" && wire.includes(" /") : options.kind === "request"
    const stream: Stream.Stream<Message.Message, any> = (isRequest ? Message.requests : Message.responses)(source, {
      policy: options.policy ?? Policy.standard,
      requestMethod: options.requestMethod
    })
    const messages: Array<any> = []
    let partial = ""
    const error = yield* Stream.runForEach(stream, (message) =>
      Effect.gen(function* () {
        yield* Stream.runForEach(Body.stream(message.body), (piece) => Effect.sync(() => (partial += text(piece))))
        const repairs = [...message.repairs, ...(yield* Body.outcome(message.body)).repairs]
        const { framing, head, reusable } = message
        messages.push({ head, framing, body: partial, trailers: yield* Body.trailers(message.body), repairs, reusable })
        partial = ""
      })
    ).pipe(
      Effect.match({ onSuccess: () => undefined, onFailure: (failure) => ({ ...failure, message: failure.message }) })
    )
    return { messages, bodies: messages.map((message) => message.body), partial, error }
  }).pipe(Effect.scoped, Effect.runPromise)
