import { expect, it } from "@effect/vitest"
import { Option, Result } from "effect"
import { ByteBuffer } from "effect-http1"
import { seeded } from "../support/random.ts"
import { bytes, split, text } from "../support/wire.ts"

const filled = (...reads: Array<string>) => {
  const buffer = ByteBuffer.make()
  for (const read of reads) ByteBuffer.fill(buffer, bytes(read))
  return buffer
}
const line = (buffer: ByteBuffer.ByteBuffer, options: ByteBuffer.LineOptions = {}) =>
  Result.merge(Result.map(ByteBuffer.readLine(buffer, options), Option.getOrUndefined))

it("hands out plain views of the arrays that it was given", () => {
  const input = Buffer.from("hello")
  const buffer = ByteBuffer.make()
  ByteBuffer.fill(buffer, input)
  const view = ByteBuffer.read(buffer, 3)
  expect([view.buffer === input.buffer, Buffer.isBuffer(view), text(view)]).toEqual([true, false, "hel"])
})

it("gives a line only when it is whole, and the remainder at the end", () => {
  const buffer = filled("a\r", "\n\nb\rc\nd")
  expect([line(buffer), line(buffer), line(buffer), line(buffer)]).toEqual(["a", "", "b\rc", undefined])
  ByteBuffer.end(buffer)
  expect([line(buffer), line(buffer)]).toEqual(["d", undefined])
})

it("limits a line without its line end, and a failure consumes nothing", () => {
  const buffer = filled("abc\r")
  expect(line(buffer, { maxLength: 3 })).toBeUndefined()
  expect(line(buffer, { maxLength: 2 })).toMatchObject({ _tag: "LimitExceeded", limit: "line", max: 2 })
  ByteBuffer.fill(buffer, bytes("\n"))
  expect(line(buffer, { maxLength: 3 })).toBe("abc")
})

it("decodes a line with the caller's decoder", () => {
  const buffer = filled("caf\xc3", "\xa9\n\xff\n")
  const decoder = new TextDecoder("utf-8", { fatal: true })
  expect(line(buffer, { decoder })).toBe("café")
  expect(line(buffer, { decoder })).toMatchObject({ _tag: "UndecodableText", charset: "utf-8" })
  expect(line(buffer)).toBe("\xff")
})

it("keeps what a writer does not take", () => {
  const buffer = filled("abc", "defg", "h")
  expect(ByteBuffer.writeTo(buffer, (view) => Math.min(view.length, 3))).toBe(6)
  expect(text(ByteBuffer.read(buffer, 9))).toBe("gh")
})

it("behaves like a string under any sequence of operations, and never changes a view", () => {
  const random = seeded(7)
  const buffer = ByteBuffer.make()
  const views: Array<[Uint8Array, string]> = []
  let model = ""
  const take = (count: number) => {
    const taken = model.slice(0, count)
    model = model.slice(count)
    return taken
  }
  const fill = () => {
    const more = random.text("abcdefghijkl\r\n", random.int(random.oneIn(50) ? 9000 : 60))
    for (const read of split(more, () => 1 + random.int(80))) ByteBuffer.fill(buffer, read)
    model += more
  }
  const operations = [
    fill,
    () => expect(Option.getOrElse(ByteBuffer.readByte(buffer), () => NaN)).toBe(take(1).charCodeAt(0)),
    (count: number) => views.push([ByteBuffer.read(buffer, count), take(count)]),
    (count: number) => {
      const target = new Uint8Array(20)
      expect(text(target.subarray(0, ByteBuffer.readInto(buffer, target, count)))).toBe(take(Math.min(count, 20)))
    },
    (count: number) => {
      let written = ""
      ByteBuffer.writeTo(buffer, (view) => (written += text(view)) && view.length, count)
      expect(written).toBe(take(count))
    },
    () =>
      expect(line(buffer)).toBe(model.includes("\n") ? take(model.indexOf("\n") + 1).replace(/\r?\n$/, "") : undefined),
    () => random.oneIn(100) && take(Infinity) && ByteBuffer.clear(buffer)
  ]
  for (let i = 0; i < 10_000; i++) {
    random.pick(operations)(random.int(random.oneIn(50) ? 6000 : 40))
    expect([ByteBuffer.length(buffer), ByteBuffer.hasData(buffer)]).toEqual([model.length, model !== ""])
  }
  expect(views.map(([view]) => text(view))).toEqual(views.map(([, expected]) => expected))
})
