// Compares this library with Node's llhttp on one input.
import { Effect, Stream } from "effect"
import { Body, ByteSource, Message, Policy } from "effect-http1"
import { createRequire } from "node:module"
import { bytes, text } from "./wire.ts"

const { HTTPParser } = createRequire(import.meta.url)("_http_common")

interface Reading {
  readonly messages: Array<{ readonly end: number; readonly body: string }>
  /** Why it refused the message after those. */
  refusal?: string
}

const ours = (kind: string, wire: string, policy: Policy.Policy) =>
  Effect.gen(function* () {
    const source = yield* ByteSource.fromBytes(bytes(wire))
    const reading: Reading = { messages: [] }
    const messages: Stream.Stream<Message.Message, any> = (kind === "request" ? Message.requests : Message.responses)(
      source,
      { policy }
    )
    yield* Stream.runForEach(messages, (message) =>
      Effect.gen(function* () {
        const body = text(yield* Body.bytes(message.body))
        reading.messages.push({ end: (yield* ByteSource.metrics(source)).bytesConsumed, body })
      })
    ).pipe(
      Effect.catch((error) =>
        Effect.sync(() => (reading.refusal = `${error._tag}: ${error.reason ?? error.part ?? error.limit ?? ""}`))
      )
    )
    return reading
  }).pipe(Effect.runSync)

/** Fed a byte at a time, because that is the only way to learn where it ends a message. */
const llhttp = (kind: string, wire: string) => {
  const reading: Reading = { messages: [] }
  const parser = new HTTPParser()
  let [at, body, hasUpgraded] = [0, "", false]
  parser.initialize(kind === "request" ? HTTPParser.REQUEST : HTTPParser.RESPONSE, {})
  parser[HTTPParser.kOnHeaders] = () => {}
  parser[HTTPParser.kOnHeadersComplete] = (...args: Array<unknown>) => {
    hasUpgraded = args[7] === true
    // Node's client tells llhttp in the same way that an interim response has no body.
    const status = args[5] as number
    return status >= 100 && status < 200 && status !== 101 ? 1 : 0
  }
  parser[HTTPParser.kOnBody] = (data: Buffer) => (body += text(data))
  parser[HTTPParser.kOnMessageComplete] = () => {
    reading.messages.push({ end: at, body })
    body = ""
  }
  const input = Buffer.from(wire, "latin1")
  let result: any
  while (at < input.length && !(result instanceof Error)) {
    const count = reading.messages.length
    result = parser.execute(input.subarray(at, ++at))
    if (hasUpgraded && reading.messages.length > count) break
  }
  if (!(result instanceof Error)) result = parser.finish()
  if (result instanceof Error) reading.refusal = `${(result as any).code}: ${(result as any).reason}`
  parser.close()
  return reading
}

/**
 * `mismatch` is set when both accept a message and disagree on its end or its body, under either policy. `difference`
 * is set when only one accepts the next message under the standard policy.
 */
export const compare = (kind: string, wire: string) => {
  const theirs = llhttp(kind, wire)
  const [standard, tolerant] = [ours(kind, wire, Policy.standard), ours(kind, wire, Policy.tolerant)]
  const differs = ({ messages }: Reading) =>
    messages.some(
      ({ body, end }, i) => theirs.messages[i] && (theirs.messages[i].end !== end || theirs.messages[i].body !== body)
    )
  const lead = standard.messages.length - theirs.messages.length
  const shared = Math.min(standard.messages.length, theirs.messages.length)
  let difference: string | undefined
  if (lead > 0 && theirs.refusal) difference = `llhttp refuses ${theirs.refusal}`
  if (lead < 0 && standard.refusal) difference = `we refuse ${standard.refusal}`
  return {
    shared,
    mismatch: differs(standard) ? "standard" : differs(tolerant) ? "tolerant" : undefined,
    difference,
    rest: wire.slice(standard.messages[shared - 1]?.end ?? 0)
  }
}
