import { type Random, seeded } from "../../test/support/random.ts"

const WORD = "abcdefghijklmnopqrstuvwxyz0123456789"

/** Eight fields. The target and five of the values differ each time, so no cache of heads can help. */
const head = (random: Random, framing: string) => {
  const word = (min: number, spread: number) => random.text(WORD, min + random.int(spread))
  return [
    `POST /api/${word(4, 8)}/${word(6, 10)} HTTP/1.1`,
    `Host: ${word(4, 6)}.example.test`,
    `User-Agent: bench/${random.int(100)}.${random.int(100)} (${word(8, 8)})`,
    "Accept: application/json",
    `Accept-Language: ${random.pick(["en-US,en;q=0.9", "de", "fr-CA,fr;q=0.8"])}`,
    `Cookie: session=${word(16, 16)}`,
    `X-Request-Id: ${word(16, 1)}`,
    "Content-Type: text/plain",
    framing,
    "\r\n"
  ].join("\r\n")
}

const build = (count: number, message: (random: Random) => Array<string | Uint8Array>) => {
  const random = seeded(1)
  const parts = random.times(count, () => message(random)).flat()
  return Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part, "latin1") : part)))
}

const noise = seeded(2).bytes(1 << 17)
const data = (random: Random, size: number) => noise.subarray(random.int(1 << 16)).subarray(0, size)

export const pipelined = (count: number) =>
  build(count, (random) => [head(random, "Content-Length: 11") + random.text(WORD, 11)])

export const chunked = (messages: number, chunks: number, size: number) =>
  build(messages, (random) => [
    head(random, "Transfer-Encoding: chunked"),
    ...random.times(chunks, () => [`${size.toString(16)}\r\n`, data(random, size), "\r\n"]).flat(),
    "0\r\n\r\n"
  ])

export const sized = (messages: number, blocks: number) =>
  build(messages, (random) => [
    head(random, `Content-Length: ${blocks << 16}`),
    ...random.times(blocks, () => data(random, 1 << 16))
  ])

export const toReads = (wire: Buffer, size: number) =>
  Array.from({ length: Math.ceil(wire.length / size) }, (_, index) => wire.subarray(index * size, (index + 1) * size))
