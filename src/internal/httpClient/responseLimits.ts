// The fields of a response that Effect's client and its helpers parse, and how much of each they are given.
import { parseLink } from "effect/http/Headers"
import {
  authority,
  bytes,
  type FieldLimit,
  hasLongAuthority,
  items,
  screening,
  undecodable,
  urlLimits
} from "../protocol/fieldLimits.ts"
import { valuesOf } from "../scan/fields.ts"

const MAX_COOKIES = 320
const MAX_NAMESAKES = 48
const MAX_BAD_LINKS = 32

/** RFC 1035 section 2.3.4. */
const MAX_DOMAIN = 255
const LONG_DOMAIN = /* @__PURE__ */ new RegExp(`;\\s*domain\\s*=[^;]{${MAX_DOMAIN + 1}}`, "i")

/** A line that changes only a cookie's value replaces that cookie, and some servers send hundreds of those. */
const hasManyNamesakes = (lines: ReadonlyArray<string>): boolean => {
  const attributesByName = new Map<string, Set<string>>()
  return lines.some((line) => {
    const equals = line.indexOf("=")
    const semicolon = line.indexOf(";", equals)
    const name = line.slice(line.search(/[^\s;]/), equals).trim()
    const seen = attributesByName.get(name) ?? new Set()
    attributesByName.set(name, seen.add(semicolon === -1 ? "" : line.slice(semicolon)))
    return seen.size > MAX_NAMESAKES
  })
}

/** Effect compares each cookie with all that it has kept, and where the names agree, their domains too. */
const COOKIES: ReadonlyArray<FieldLimit> = [
  {
    field: "set-cookie",
    max: MAX_COOKIES,
    unit: "lines",
    exceeds: (_, { fields }) => fields.length > MAX_COOKIES && valuesOf(fields, "set-cookie").length > MAX_COOKIES
  },
  {
    field: "set-cookie",
    max: MAX_NAMESAKES,
    unit: "cookies that share a name",
    exceeds: (_, { fields }) => fields.length > MAX_NAMESAKES && hasManyNamesakes(valuesOf(fields, "set-cookie"))
  },
  {
    field: "set-cookie",
    max: MAX_DOMAIN,
    unit: "bytes in a Domain",
    exceeds: (_, { fields }) => valuesOf(fields, "set-cookie").some((line) => LONG_DOMAIN.test(line))
  },
  items("set-cookie", 512, "repeated blanks", /[ \t](?=[ \t])/g),
  items("set-cookie", 2048, "attributes", /;/g),
  undecodable("set-cookie", 48, "cookies", ", ")
]

/** The base for testing links. It is neither `http:` nor `https:`, since `<http:>` parses only against the first. */
const BASE = "ws://a"

/** Effect catches an exception for each link that is no URL. */
const badLinks: FieldLimit = {
  field: "link",
  max: MAX_BAD_LINKS,
  unit: "links that are not URLs",
  exceeds: (value) => {
    const targets = value.split("<", MAX_BAD_LINKS + 2).length > MAX_BAD_LINKS + 1 ? parseLink(value) : []
    return targets.filter(({ target }) => !URL.canParse(target, BASE)).length > MAX_BAD_LINKS
  }
}

const screenSizes = /* @__PURE__ */ screening([
  ...COOKIES,
  ...urlLimits("location"),
  items("link", 2048, "links and parameters", /[<;]/g),
  items("link", 4096, "blanks", /[ \t]/g),
  bytes("link", 65_536),
  // Effect decodes only the parameters whose name ends in a star (RFC 8187).
  undecodable("link", 48, "parameters", "*"),
  { ...authority("link"), exceeds: (value) => value.split("<", 2050).some(hasLongAuthority) },
  ...["content-type", "content-encoding", "retry-after"].map((field) => bytes(field, 4096))
])

/** Links are parsed only once their number and size are known to be small. */
const screenLinks = /* @__PURE__ */ screening([badLinks])

export const screenResponse: ReturnType<typeof screening> = (head, offset) =>
  screenSizes(head, offset) ?? screenLinks(head, offset)
