// Which proxy, if any, takes the requests for an origin.
import * as Net from "node:net"
import { unescape } from "node:querystring"
import type { Origin } from "../../Http1Client.ts"
import { originOf, type Via } from "../../internal/httpClient/network.ts"

export interface Proxy extends Origin, Via {}

/** An Error stands for a proxy that cannot be used. Its requests fail, and never go round it. */
export type ProxyRule = (origin: Origin) => Proxy | Error | undefined

/** The URL may hold a password, so the error names only where it came from. */
const parseProxy = (text: string, source: string): Proxy | Error => {
  const url = URL.parse(text.includes("://") ? text : `http://${text}`)
  if (url?.protocol !== "http:" && url?.protocol !== "https:")
    return new Error(`${source} is not an http: or https: URL`)
  // "http://user:12/34@proxy" parses, with a part of the password as its port.
  if (`${url.pathname}${url.search}${url.hash}`.includes("@")) {
    return new Error(`${source} has credentials that are not percent-encoded`)
  }
  const credentials = `${unescape(url.username)}:${unescape(url.password)}`
  const authorization = credentials === ":" ? undefined : `Basic ${Buffer.from(credentials).toString("base64")}`
  return { ...originOf(url), authorization }
}

const familyOf = (address: string): Net.IPVersion => (Net.isIPv6(address) ? "ipv6" : "ipv4")

const matchesHost = (pattern: string): ((host: string) => boolean) => {
  if (pattern === "*") return () => true
  const [, address, prefix] = /^(.*?)(?:\/(\d+))?$/.exec(pattern)!
  if (Net.isIP(address) === 0) {
    const domain = pattern.replace(/^\*?\.|\.$/g, "")
    return (host) => `.${host.replace(/\.$/, "")}`.endsWith(`.${domain}`) && Net.isIP(host) === 0
  }
  const bits = Net.isIPv6(address) ? 128 : 32
  const block = new Net.BlockList()
  block.addSubnet(address, Math.min(Number(prefix ?? bits), bits), familyOf(address))
  return (host) => Net.isIP(host) !== 0 && block.check(host, familyOf(host))
}

/** One member of NO_PROXY: a domain with its subdomains, an address or a block of addresses, and perhaps a port. */
const exemption = (member: string): ((origin: Origin) => boolean) => {
  const [, host, port] = /^\[(.*)\](?::(\d+))?$/.exec(member) ?? /^([^:]*):(\d+)$/.exec(member) ?? [member, member]
  const matches = matchesHost(host)
  return (origin) => (port === undefined || Number(port) === origin.port) && matches(origin.host)
}

export const fromEnvironment = (env: Readonly<Record<string, string | undefined>>): ProxyRule => {
  const read = (name: string): string => (env[name.toLowerCase()] || env[name] || "").trim()
  const [plain, secure] = ["HTTP_PROXY", "HTTPS_PROXY"].map((name) =>
    read(name) === "" ? undefined : parseProxy(read(name), name)
  )
  const exemptions = (
    read("NO_PROXY")
      .toLowerCase()
      .match(/[^\s,]+/g) ?? []
  ).map(exemption)
  return (origin) => (exemptions.some((isExempt) => isExempt(origin)) ? undefined : origin.secure ? secure : plain)
}

export const proxyRule = (option: string | URL): ProxyRule => {
  if (option === "env") return fromEnvironment(process.env)
  const proxy = parseProxy(String(option), "The proxy option")
  return () => proxy
}
