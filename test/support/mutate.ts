// Grammar-aware mutation of the wire cases.
import cases from "../cases/wire.json" with { type: "json" }
import type { Random } from "./random.ts"

const ATOMS = [
  "\r\n",
  "\n",
  "\r",
  " ",
  "\t",
  ":",
  ",",
  ";",
  "=",
  '"',
  "\\",
  "0",
  "1",
  "f",
  "+",
  "-",
  "\0",
  "\x0b",
  "\x7f",
  "\x85",
  "\xa0"
]
const CODINGS = ["chunked", "CHUNKED", "gzip", "identity", "none", "deflate", "xchunked", "chunked;q=1", ""]
const NUMBERS = ["0", "1", "2", "02", "3", "a", "+2", "-2", "0x2", "2, 2", "4294967298", "18446744073709551618"]
const EXTENSIONS = [";a", ";a=b", ';a="b\\"c"', " ;a", "; a = b", ";", ";a=", ";a;b", " ", ";a b", ';a="b', ';a="b"c']

const fieldLine = (random: Random) =>
  random.pick([
    `Content-Length: ${random.pick(NUMBERS)}`,
    `Transfer-Encoding: ${random.times(1 + random.int(2), () => random.pick(CODINGS)).join(", ")}`,
    `Connection: ${random.pick(["close", "keep-alive", "upgrade"])}`,
    `X-${random.int(9)}: value`,
    " folded"
  ])

const replaceOne = (random: Random, wire: string, pattern: RegExp, replacement: (match: string) => string) => {
  const match = random.pick([...wire.matchAll(pattern)])
  return match ? wire.slice(0, match.index) + replacement(match[0]) + wire.slice(match.index + match[0].length) : wire
}

const MUTATIONS: Array<(random: Random, wire: string, others: Array<string>) => string> = [
  (random, wire) => replaceOne(random, wire, /\r\n/g, () => `\r\n${fieldLine(random)}\r\n`),
  (random, wire) => replaceOne(random, wire, /.*\r\n/g, (line) => line.repeat(random.pick([0, 2]))),
  (random, wire) => replaceOne(random, wire, /(?<=: |\n)\d+(?=[;\r])/g, () => random.pick(NUMBERS)),
  (random, wire) => replaceOne(random, wire, /(?<=\n)\d+(?=\r)/g, (size) => size + random.pick(EXTENSIONS)),
  (random, wire) =>
    replaceOne(random, wire, /\r\n|[ :;,]/g, (mark) =>
      random.pick([random.pick(ATOMS), mark + random.pick(ATOMS), random.pick(ATOMS) + mark])
    ),
  (random, wire) =>
    replaceOne(random, wire, /[A-Za-z-]+/g, (word) => (random.oneIn(2) ? word.toLowerCase() : word.toUpperCase())),
  (random, wire) =>
    replaceOne(random, wire, /(?<=HTTP\/)1\.1/g, () => random.pick(["1.0", "1.0", "1.2", "2.0", "0.9"])),
  (random, wire) =>
    replaceOne(random, wire, /(?<= )200/g, () => random.pick(["100", "101", "199", "204", "205", "304", "999", "099"])),
  (random, wire) =>
    replaceOne(random, wire, /[^]/g, () => (random.oneIn(3) ? "" : String.fromCharCode(random.int(256)))),
  (random, wire) => (random.oneIn(3) ? wire.slice(0, random.int(wire.length)) : wire),
  (random, wire, others) => wire + random.pick(others)
]

const VALID = cases.filter(({ standard }) => !("error" in standard))

/** Most inputs start from a valid case, because only those that two parsers accept can be compared. */
export const mutant = (random: Random) => {
  const seed = random.pick(random.oneIn(4) ? cases : VALID)
  const others = VALID.filter(({ kind }) => kind === seed.kind).map(({ wire }) => wire)
  let { wire } = seed
  for (let count = 1 + random.int(3); count > 0; count--) wire = random.pick(MUTATIONS)(random, wire, others)
  return { kind: seed.kind, wire }
}
