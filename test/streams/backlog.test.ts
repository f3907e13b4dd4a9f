// A body that is decoded ahead of its reader.
import { expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Body, ByteSource, Message } from "effect-http1"
import { seeded } from "../support/random.ts"
import { bytes, CHUNKED, OK, POST, sized, sourceOf, text } from "../support/wire.ts"

const kept = (wire: string, size: number) =>
  Effect.gen(function* () {
    const options = { drain: { maxBytes: Infinity } }
    return (yield* Stream.runCollect(Message.requests(yield* sourceOf(POST + CHUNKED + wire, size), options)))[0].body
  })

const transcript = (body: Body.Body) =>
  Stream.runFold(
    Body.chunks(body),
    () => "",
    (all, part) => all + (part instanceof Uint8Array ? text(part) : JSON.stringify(part))
  )

/** The objects that can be reached from a value, and the memory of the arrays among them. */
const weigh = (root: object) => {
  const seen = new Set<any>([root])
  let bytes = 0
  for (const value of seen) {
    if (value instanceof ArrayBuffer) bytes += value.byteLength
    const children = ArrayBuffer.isView(value) ? [value.buffer] : Object.values(value)
    for (const child of children) if (typeof child === "object" && child !== null) seen.add(child)
  }
  return { bytes, objects: seen.size }
}

it.effect("gives the same chunks as one that is read as it comes, also after a skip", () =>
  Effect.gen(function* () {
    const random = seeded(1)
    for (let round = 0; round < 40; round++) {
      const chunks = random.times(random.pick([3, 40, 1500]), () => {
        const data = random.text("abcdefgh", 1 + random.int(random.oneIn(50) ? 3000 : 9))
        const extensions = random.pick(["", "", ";a", ';a="";b=c', ';long="\xe9\\""'])
        return `${data.length.toString(16)}${extensions}\r\n${data}\r\n`
      })
      const wire = `${chunks.join("")}0;end\r\n\r\n`
      const bodies = [
        yield* Body.make(yield* sourceOf(wire), { _tag: "Chunked", codings: [] }),
        yield* kept(wire, random.pick([7, 1460, 65_536]))
      ]
      const count = random.pick([0, 1, 2000])
      const read = random.pick<(body: Body.Body) => Effect.Effect<string, unknown>>([transcript, Body.text])
      const [direct, ahead] = yield* Effect.forEach(bodies, (body) => Effect.all([Body.skip(body, count), read(body)]))
      expect(ahead).toEqual(direct)
    }
  })
)

it.effect.each([6, 65_536])("holds one-byte chunks in less than their wire size, in reads of %i", (size) =>
  Effect.gen(function* () {
    const wire = `${"1\r\nx\r\n".repeat(43_000)}0\r\n\r\n`
    const body = yield* kept(wire, size)
    const { bytes, objects } = weigh((body as any).intake.backlog)
    expect(objects).toBeLessThan(50)
    expect(bytes).toBeGreaterThan(43_000)
    expect(bytes).toBeLessThan(wire.length)
    expect(yield* Stream.runCount(Body.chunks(body))).toBe(86_001)
  })
)

const reachable = (value: unknown, seen = new Set<unknown>()): Set<unknown> => {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || seen.has(value)) return seen
  seen.add(value)
  for (const member of Object.values(value)) reachable(member, seen)
  return seen
}

it.effect.each([sized(""), sized("ab"), "Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n"])(
  "a body that has been read does not keep its head in memory: %j",
  (rest) =>
    Effect.gen(function* () {
      const source = yield* ByteSource.fromBytes(bytes(OK + rest))
      const { body, head } = Option.getOrThrow(yield* Message.readResponse(source))
      yield* Body.bytes(body)
      expect(reachable(body).has(head)).toBe(false)
    })
)
