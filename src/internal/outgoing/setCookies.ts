// An upstream's Set-Cookie lines, carried through middleware. Middleware sees them twice, as Effect's cookies and as one
// joined header, and may change either. The lines are kept because Effect would drop the attributes that it does not know.
import * as Cookies from "effect/http/Cookies"
import { constFalse } from "effect/Function"
import type { Headers } from "effect/http/Headers"
import { type HttpServerResponse, removeHeader, replaceCookies, setHeader } from "effect/http/HttpServerResponse"
import { Hidden } from "../streams/hidden.ts"
import { shallowCopy } from "./attachments.ts"

/** The lines that each parsed cookie came from. */
const owners = /* @__PURE__ */ new WeakMap<Cookies.Cookie, SetCookies>()

/** The cookies of a response whose lines are back in its header. With `Cookies.empty`, they would seem to have been removed. */
const RESTORED: Cookies.Cookies = /* @__PURE__ */ shallowCopy(Cookies.empty)

/**
 * The `statusText` of a response that has cookies and no reason phrase. Effect's copies keep it, and nothing else tells a copy
 * whose cookies were all removed from a new response that was given its headers.
 */
const NO_REASON = " "

/** `response` without `NO_REASON`, so that its server chooses a phrase for the status that it has by then. */
export const withoutStandIn = (response: HttpServerResponse): HttpServerResponse =>
  response.statusText === NO_REASON ? Object.assign(shallowCopy(response), { statusText: undefined }) : response

/**
 * The lines behind a response's joined header, or behind one that was removed, found by its cookies. A cache may send it
 * long after its own request.
 */
export const setCookiesBehind = ({ cookies, headers }: HttpServerResponse): SetCookies | undefined => {
  const header = headers["set-cookie"]
  return cookies.cookies
    .map((cookie) => owners.get(cookie))
    .find((owner) => owner !== undefined && (header === undefined || owner.header === header))
}

/** Parses the lines only when someone asks, since most proxied responses pass with nobody looking. */
class LazyCookies {
  static {
    Object.setPrototypeOf(this.prototype, Object.getPrototypeOf(Cookies.empty))
  }

  private readonly hidden: Hidden<{ readonly owner: SetCookies; list: ReadonlyArray<Cookies.Cookie> | undefined }>

  constructor(owner: SetCookies) {
    this.hidden = new Hidden({ owner, list: undefined })
  }

  get cookies(): ReadonlyArray<Cookies.Cookie> {
    const inner = this.hidden.value
    if (inner.owner.isWithheld) return []
    return (inner.list ??= Cookies.fromIterable(inner.owner.parsed.filter((cookie) => cookie !== undefined)).cookies)
  }
}

export class SetCookies {
  readonly lines: ReadonlyArray<string>
  /** What middleware finds in `response.headers`. */
  readonly header: string
  /** What middleware finds in `response.cookies`. */
  readonly cookies: Cookies.Cookies
  /** What middleware finds in `response.statusText`. */
  readonly statusText: string
  private readonly shown: Headers
  private withholds: () => boolean = constFalse
  private known: ReadonlyArray<Cookies.Cookie | undefined> | undefined = undefined

  constructor(lines: ReadonlyArray<string>, shown: Headers, reason: string | undefined) {
    this.lines = lines
    this.shown = shown
    this.statusText = reason ?? NO_REASON
    this.header = shown["set-cookie"]
    this.cookies = new LazyCookies(this) as Cookies.Cookies & LazyCookies
  }

  get isWithheld(): boolean {
    return this.withholds()
  }

  /** Empties `cookies` whenever `test` holds, so that only the header counts. */
  withholdWhen(test: () => boolean): void {
    this.withholds = test
  }

  /** The cookie of each line that Effect can read. */
  get parsed(): ReadonlyArray<Cookies.Cookie | undefined> {
    return (this.known ??= this.lines.map((line) => {
      const cookie: Cookies.Cookie | undefined = Cookies.fromSetCookie(line).cookies[0]
      if (cookie !== undefined) owners.set(cookie, this)
      return cookie
    }))
  }

  /** The lines whose cookies middleware has neither removed nor replaced. */
  kept({ cookies: now }: HttpServerResponse): ReadonlyArray<string> {
    if (now === this.cookies || now === RESTORED) return this.lines
    // `replaceCookies(Cookies.empty)` also means the lines that Effect cannot read.
    if (now === Cookies.empty) return []
    const gone = this.cookies.cookies.filter((cookie) => !now.cookies.includes(cookie))
    return this.lines.filter((_, at) => {
      const cookie = this.parsed[at]
      if (cookie === undefined || now.cookies.includes(cookie)) return true
      // Effect shows only the last of the lines that set one cookie, and the others share its fate.
      return !gone.some(({ name }) => name === cookie.name)
    })
  }

  /** The cookies that middleware has set. */
  added({ cookies: now }: HttpServerResponse): Cookies.Cookies {
    if (now === this.cookies) return Cookies.empty
    return Cookies.fromIterable(now.cookies.filter((cookie) => !this.parsed.includes(cookie)))
  }

  /**
   * `response` with lines in place of the joined header, for a sender that does not find them on the body. Node's servers
   * take a list of lines, and a web handler needs Effect's cookies.
   */
  restore(response: HttpServerResponse, hasOwnBody: boolean, isWeb: boolean): HttpServerResponse {
    const lines = this.linesFor(response, hasOwnBody)
    // A header that is left may be another upstream's, whose turn is still to come.
    if (lines === undefined) return response.headers["set-cookie"] === undefined ? withoutStandIn(response) : response
    const bare = removeHeader(withoutStandIn(response), "set-cookie")
    const added = this.added(response)
    if (isWeb && lines.length > 1) return replaceCookies(bare, Cookies.merge(Cookies.fromSetCookie(lines), added))
    const all = isWeb ? lines : [...lines, ...Cookies.toSetCookieHeaders(added)]
    const rest = replaceCookies(bare, isWeb && !Cookies.isEmpty(added) ? added : RESTORED)
    if (all.length === 0) return rest
    return setHeader(rest, "set-cookie", all.length === 1 ? all[0] : (all as unknown as string))
  }

  /**
   * Whether a response with another body is a new one, which never had these cookies and so has not removed them. A copy of
   * the upstream's always has a `statusText`, and cannot have lost a single cookie unless they were parsed.
   * In doubt it is a copy, since a cookie that was removed must not reach the client.
   */
  private isNew({ cookies, statusText }: HttpServerResponse): boolean {
    if (statusText !== undefined) return false
    return Cookies.isEmpty(cookies) ? cookies === Cookies.empty : this.known === undefined
  }

  /** Undefined for a response that has nothing of these cookies. */
  private linesFor(response: HttpServerResponse, hasOwnBody: boolean): ReadonlyArray<string> | undefined {
    const { cookies, headers, statusText } = response
    const header = headers["set-cookie"]
    if (header === this.header) {
      if (hasOwnBody || cookies === this.cookies) return this.kept(response)
      // A handler that forwards twice may get the same lines twice.
      if ((setCookiesBehind(response) ?? this) !== this) return undefined
      return this.isNew(response) ? this.lines : this.kept(response)
    }
    if (!cookies.cookies.some((cookie) => this.parsed.includes(cookie))) return undefined
    // Middleware has either changed the header, or given the cookies to a response of its own. Effect's copies keep no
    // trace of their original, so a response counts as the upstream's if it has its body, its phrase or another header.
    const isShared = (name: string): boolean =>
      headers[name] === this.shown[name] && name !== "content-type" && name !== "content-length"
    const isCopy = hasOwnBody || statusText === this.statusText || Object.keys(headers).some(isShared)
    return [header ?? [], isCopy ? [] : this.kept(response)].flat()
  }
}
