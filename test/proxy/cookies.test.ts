import { NodeHttpClient } from "@effect/platform-node"
import { expect } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Http1Proxy } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import {
  Cookies,
  FetchHttpClient,
  HttpBody,
  HttpEffect,
  HttpMiddleware,
  HttpRouter,
  HttpServerResponse as Response
} from "effect/http"
import { gzipSync } from "node:zlib"
import { BOTH, wire } from "../httpServer/support.ts"
import { httpServer } from "../support/peers.ts"
import { text } from "../support/wire.ts"
import { scripted, type Setting, test, valuesIn } from "./support.ts"

type Change = (response: Response.HttpServerResponse) => Response.HttpServerResponse

const [OLD, A, B, UNREADABLE] = [
  "a=0",
  "a=1;  Weird",
  "b=%7e; expires=Wed, 21-Oct-2037 07:28:00 GMT; path=/a\tb",
  "c[1]=3"
]
const ALL = [OLD, A, B, UNREADABLE]

const CLIENTS = [NodeHttp1Client.layer, NodeHttpClient.layerNodeHttp, NodeHttpClient.layerUndici, FetchHttpClient.layer]

const CHANGES: Array<[Change, Array<string>]> = [
  [(response) => response, ALL],
  [Response.removeCookie("a"), [B, UNREADABLE]],
  [Response.removeCookie("b"), [OLD, A, UNREADABLE]],
  [Response.setCookieUnsafe("a", "2"), [B, UNREADABLE, "a=2"]],
  [Response.setCookieUnsafe("d", "4"), [...ALL, "d=4"]],
  [Response.expireCookieUnsafe("a"), [B, UNREADABLE, "a=; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT"]],
  [Response.replaceCookies(Cookies.empty), []],
  [Response.removeHeader("set-cookie"), []],
  [Response.setHeader("set-cookie", "e=5"), ["e=5"]],
  [({ cookies }) => Response.redirect("/", { cookies }), ALL],
  [({ headers }) => Response.text("own", { headers }), ALL],
  [({ headers }) => Response.setCookieUnsafe(Response.text("own", { headers }), "d", "4"), [...ALL, "d=4"]],
  [
    ({ cookies, headers }) => Response.text("own", { cookies: Cookies.remove(cookies, "b"), headers }),
    [OLD, A, UNREADABLE]
  ],
  [() => Response.text("own"), []]
]

const passed = Effect.fnUntraced(function* (setting: Setting, sent = ALL) {
  const { exchange } = yield* scripted(setting)
  const { down } = yield* exchange(wire("GET /"), ["Server: s", ...sent.map((line) => `Set-Cookie: ${line}`)])
  expect(down[0]).toMatch(/ (?:200|302) /)
  return valuesIn(down, "set-cookie")
})

for (const { layer, name } of BOTH) {
  test(`under ${name}, what middleware does to cookies counts, and other lines pass as they came`, function* () {
    for (const [change, expected] of CHANGES) {
      const withBody: Change = (response) => Response.setBody(change(response), HttpBody.text("new"))
      const hook = HttpEffect.appendPreResponseHandler((_, response) => Effect.succeed(change(response)))
      const ways: Array<Setting["around"]> = [
        Effect.map(change),
        Effect.map(withBody),
        (handler) => Effect.andThen(hook, handler)
      ]
      for (const around of ways) expect(yield* passed({ server: layer(), around })).toEqual(expected)
    }
    expect(yield* passed({ server: layer(), around: Effect.map(Response.removeCookie("a")) }, [A])).toEqual([])
  })

  test(`under ${name}, a single cookie outlasts a new body, unless it is removed`, function* () {
    const newBody = Response.setBody(HttpBody.text("new"))
    for (const client of CLIENTS) {
      const through = (around: Setting["around"]) => passed({ server: layer(), client, around }, [A])
      expect(yield* through(Effect.map(newBody))).toEqual([A])
      expect(yield* through(Effect.map(({ headers }) => Response.text("own", { headers })))).toEqual([A])
      expect(yield* through(Effect.map((response) => newBody(Response.removeCookie(response, "a"))))).toEqual([])
      const second = (change: Change) => through((handler) => Effect.map(Effect.andThen(handler, handler), change))
      expect(yield* second(newBody)).toEqual([A])
      expect(yield* second((response) => newBody(Response.removeCookie(response, "a")))).toEqual([])
    }
  })

  test(`under ${name}, a single cookie answers a request that middleware has unpacked`, function* () {
    const { exchange } = yield* scripted({ server: layer(), around: HttpMiddleware.decompression() })
    const { down } = yield* exchange(wire("PUT /", ["Content-Encoding: gzip"], text(gzipSync(""))), [
      `Set-Cookie: ${A}`
    ])
    expect(valuesIn(down, "set-cookie")).toEqual([A])
  })

  test(`under ${name}, middleware finds the cookies, and a header that is text`, function* () {
    let seen: unknown
    const around = Effect.tap(({ cookies, headers }: Response.HttpServerResponse) =>
      Effect.sync(() => (seen = [Cookies.toRecord(cookies), headers["set-cookie"]]))
    )
    yield* passed({ server: layer(), around }, [A, B])
    expect(seen).toEqual([{ a: "1", b: "~" }, `${A}, ${B}`])
  })
}

test("a response that middleware keeps and sends again is still without the cookie that it removed", function* () {
  let kept: Response.HttpServerResponse | undefined
  const { exchange } = yield* scripted({
    around: (handler) =>
      Effect.suspend(() =>
        kept ? Effect.succeed(kept) : Effect.map(handler, (response) => (kept = Response.removeCookie(response, "a")))
      )
  })
  for (const _ of [1, 2]) {
    const { down } = yield* exchange(wire("GET /"), [`Set-Cookie: ${A}`, `Set-Cookie: ${B}`])
    expect(valuesIn(down, "set-cookie")).toEqual([B])
  }
})

test("the lines pass as they came through Effect's clients too", function* () {
  const sent = [OLD, A, UNREADABLE]
  for (const client of [NodeHttpClient.layerUndici, NodeHttpClient.layerNodeHttp, FetchHttpClient.layer]) {
    expect(yield* passed({ client }, sent)).toEqual(sent)
  }
})

test("a web handler's middleware can remove and set cookies", function* () {
  const { url } = yield* httpServer((_, response) => response.setHeader("set-cookie", [A, "b=2", "c=3"]).end())
  const CASES: Array<[Change, Array<string>]> = [
    [Response.removeCookie("a"), ["b=2", "c=3"]],
    [(response) => response.pipe(Response.removeCookie("b"), Response.removeCookie("c")), [A]],
    [Response.setCookieUnsafe("a", "4"), ["b=2", "c=3", "a=4"]]
  ]
  for (const [change, expected] of CASES) {
    const route = HttpRouter.add("*", "/*", Effect.map(Http1Proxy.forward(url), change))
    const { dispose, handler } = HttpRouter.toWebHandler(Layer.provideMerge(route, NodeHttp1Client.layer), {
      disableLogger: true
    })
    yield* Effect.addFinalizer(() => Effect.promise(dispose))
    expect((yield* Effect.promise(() => handler(new Request("http://a.test/")))).headers.getSetCookie()).toEqual(
      expected
    )
  }
})

test("a kept response whose body was replaced sends its lines each time, and no joined header", function* () {
  for (const [change, expected] of CHANGES.slice(0, 6)) {
    let kept: Response.HttpServerResponse | undefined
    const keep: Change = (response) => (kept = Response.setBody(change(response), HttpBody.text("new")))
    const { exchange } = yield* scripted({
      around: (handler) => Effect.suspend(() => (kept ? Effect.succeed(kept) : Effect.map(handler, keep)))
    })
    for (const _ of [1, 2]) {
      const { down } = yield* exchange(
        wire("GET /"),
        ALL.map((line) => `Set-Cookie: ${line}`)
      )
      expect(valuesIn(down, "set-cookie")).toEqual(expected)
    }
  }
})

test("under our server, a later pre-response handler finds text too, and can remove a cookie", function* () {
  let seen: unknown
  const hook = HttpEffect.appendPreResponseHandler((_, response) =>
    Effect.sync(() => ((seen = response.headers["set-cookie"]), Response.removeCookie(response, "a")))
  )
  const around: Setting["around"] = (handler) =>
    Effect.tap(Effect.map(handler, Response.setBody(HttpBody.text("new"))), () => hook)
  expect([yield* passed({ around }, [A, B]), seen]).toEqual([[B], `${A}, ${B}`])
})

for (const { layer, name } of BOTH) {
  test(`under ${name}, cookies that were all removed stay so behind a new body and reason phrase`, function* () {
    const bare: Change = (response) =>
      Response.setBody(Response.replaceCookies(response, Cookies.empty), HttpBody.text("new"))
    for (const client of CLIENTS) {
      for (const change of [bare, (response) => Response.setStatus(bare(response), 302, "Found")] as Array<Change>)
        expect(yield* passed({ server: layer(), client, around: Effect.map(change) })).toEqual([])
    }
  })
}

for (const { layer, name } of BOTH) {
  test(`under ${name}, a new response keeps the cookies in its headers, whatever the upstream's reason phrase`, function* () {
    const around: Setting["around"] = Effect.map(({ headers }) => Response.text("own", { headers }))
    for (const client of CLIENTS) {
      const { exchange } = yield* scripted({ server: layer(), client, around })
      for (const status of ["200 ", "200 Tr\xe8s bien"]) {
        const { down } = yield* exchange(wire("GET /"), [`Set-Cookie: ${A}`, `Set-Cookie: ${B}`], status)
        expect(valuesIn(down, "set-cookie")).toEqual([A, B])
      }
    }
  })

  test(`under ${name}, another client's response with cookies gets the reason phrase of its new status`, function* () {
    const changes: Array<Change> = [
      (response) => response,
      Response.setBody(HttpBody.text("new")),
      (response) => Response.removeHeader(Response.replaceCookies(response, Cookies.empty), "set-cookie")
    ]
    for (const client of CLIENTS.slice(1)) {
      for (const change of changes) {
        const around: Setting["around"] = Effect.map((response) => Response.setStatus(change(response), 404))
        const { exchange } = yield* scripted({ server: layer(), client, around })
        expect((yield* exchange(wire("GET /"), [`Set-Cookie: ${A}`])).down[0]).toBe("HTTP/1.1 404 Not Found")
      }
    }
  })
}

/** The cookies that go out with a response that middleware keeps, and when it sends that again. */
const sentTwice = Effect.fnUntraced(function* (change: Change, setting?: Setting, others = ["Server: s"]) {
  let kept: Response.HttpServerResponse | undefined
  const { exchange } = yield* scripted({
    ...setting,
    around: (handler) =>
      Effect.suspend(() => (kept ? Effect.succeed(kept) : Effect.map(handler, (response) => (kept = change(response)))))
  })
  const once = exchange(wire("GET /"), [...others, `Set-Cookie: ${A}`, "Set-Cookie: b=2"])
  return (yield* Effect.all([once, once])).map(({ down }) => {
    expect(down[0]).toBe("HTTP/1.1 200 OK")
    return valuesIn(down, "set-cookie")
  })
})

test("a kept response with a new body gives no later client the cookies whose header was removed", function* () {
  const change: Change = (response) =>
    Response.setBody(Response.removeHeader(response, "set-cookie"), HttpBody.text("new"))
  expect(yield* sentTwice(change)).toEqual([[], []])
  expect(yield* sentTwice((response) => Response.setCookieUnsafe(change(response), "d", "4"))).toEqual([
    ["d=4"],
    ["d=4"]
  ])
})

for (const { layer, name } of BOTH) {
  test(`under ${name}, a kept response without the header and the cookies sends none`, function* () {
    const change: Change = (response) =>
      Response.replaceCookies(Response.removeHeader(response, "set-cookie"), Cookies.empty)
    expect(yield* sentTwice(change, { server: layer() })).toEqual([[], []])
  })
}

for (const { layer, name } of BOTH) {
  test(`under ${name}, removing the header is enough for a response that is kept`, function* () {
    const remove = Response.removeHeader("set-cookie")
    const changes: Array<Change> = [remove, (response) => Response.setBody(remove(response), HttpBody.text("new"))]
    for (const change of changes) {
      for (const others of [["Server: s"], []])
        expect(yield* sentTwice(change, { server: layer() }, others)).toEqual([[], []])
    }
  })
}

test("a web handler's cache gives a cookie whose header was removed to none of the clients that wait for it", function* () {
  const { url } = yield* httpServer((_, response) => response.writeHead(204, { "set-cookie": A }).end())
  const cached = yield* Effect.cached(Effect.map(Http1Proxy.forward(url), Response.removeHeader("set-cookie")))
  const { dispose, handler } = HttpEffect.toWebHandlerLayer(cached, NodeHttp1Client.layer)
  yield* Effect.addFinalizer(() => Effect.promise(dispose))
  const replies = yield* Effect.promise(() => Promise.all([1, 2].map(() => handler(new Request("http://a.test/")))))
  expect(replies.map(({ headers, status }) => [status, ...headers.getSetCookie()])).toEqual([[204], [204]])
})

test("a web handler can hand an upstream's cookies to a later request", function* () {
  const { url } = yield* httpServer((_, response) => response.writeHead(204, { "set-cookie": ["a=1", "b=2"] }).end())
  const jar = yield* Effect.cached(Effect.map(Http1Proxy.forward(url), ({ cookies }) => cookies))
  const app = Effect.map(jar, (cookies) => Response.text(Cookies.toCookieHeader(cookies)))
  const { dispose, handler } = HttpEffect.toWebHandlerLayer(app, NodeHttp1Client.layer)
  yield* Effect.addFinalizer(() => Effect.promise(dispose))
  const ask = Effect.promise(() => handler(new Request("http://a.test/")).then((reply) => reply.text()))
  expect(yield* Effect.all([ask, ask])).toEqual(["a=1; b=2", "a=1; b=2"])
})
