// Where a proxy sends its requests. Nothing in a request can change that.
import { InvalidMessage } from "../../Errors.ts"

export interface Upstream {
  readonly url: URL
  /** The scheme, host and port. */
  readonly origin: string
  /** The value of a Host field. */
  readonly host: string
  /** What goes before each path: empty, or a path without a slash at its end. */
  readonly base: string
}

export const upstreamAt = (origin: string | URL): Upstream | InvalidMessage => {
  const url = URL.parse(origin)
  if (url === null || (url.protocol !== "http:" && url.protocol !== "https:")) {
    // The text may hold a password.
    const text = String(origin).replace(/[^/]*@/, "")
    return new InvalidMessage({ reason: "a proxy's origin is not an http: or https: URL", text })
  }
  if (url.username !== "" || url.password !== "" || url.search !== "" || url.hash !== "") {
    return new InvalidMessage({ reason: "a proxy's origin has credentials, a query or a fragment", text: url.origin })
  }
  return { url, origin: url.origin, host: url.host, base: url.pathname.replace(/\/$/, "") }
}
