// Request bodies and fields, beyond what the differential test shares with the stock layers.
import { expect } from "@effect/vitest"
import { Effect, Fiber, Ref, Stream } from "effect"
import { Policy } from "effect-http1"
import { HttpBody, HttpClient } from "effect/http"
import { createHash } from "node:crypto"
import { openAsBlob, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Readable } from "node:stream"
import { buffer } from "node:stream/consumers"
import { eventually, httpServer, rawServer } from "../support/peers.ts"
import { seeded } from "../support/random.ts"
import { OK, sized } from "../support/wire.ts"
import { jsonOf, mirror, tempFolder, test, textOf } from "./support.ts"

const reasonOf = (effect: Effect.Effect<unknown, any, any>) =>
  Effect.map(Effect.flip(effect), ({ reason }) => reason._tag)
const digest = (data: Uint8Array | string) => createHash("sha1").update(data).digest("hex")

const failing = function* () {
  yield "a"
  throw new Error("mine")
}

test("whatever cannot be sent is an EncodeError, and no whole request arrives", function* () {
  let whole = 0
  const { url } = yield* httpServer((request, response) => request.resume().on("end", () => response.end(`${++whole}`)))
  const locked = new Blob(["a"]).stream()
  locked.getReader()
  const cut = new Readable({ read: () => cut.destroy() })
  const path = join(yield* tempFolder, "file")
  writeFileSync(path, "before")
  const file = yield* Effect.promise(() => openAsBlob(path))
  writeFileSync(path, "afterwards")
  const raws = [
    {},
    true,
    [1],
    ReadableStream.from(["a", {}]),
    Readable.from([{}]),
    failing(),
    Readable.from(failing()),
    locked,
    cut,
    file
  ]
  const bodies = [
    ...raws.map((raw) => HttpBody.raw(raw)),
    HttpBody.stream(Stream.make(1) as never),
    HttpBody.formDataRecord({ file })
  ]
  for (const body of bodies) expect(yield* reasonOf(HttpClient.post(url, { body }))).toBe("EncodeError")
  for (const a of [{}, Symbol("a")]) {
    expect(yield* reasonOf(HttpClient.get(url, { headers: { a } as never }))).toBe("EncodeError")
  }
  expect(whole).toBe(0)
})

test("a redirect sends a body again whole, or not at all", function* () {
  const { url } = yield* httpServer((request, response) => {
    if (request.url !== "/") mirror(request, response)
    else request.resume().on("end", () => response.writeHead(307, { location: "/next" }).end())
  })
  const client = HttpClient.followRedirects(yield* HttpClient.HttpClient)
  for (const raw of [["ab"], new Blob(["ab"])]) {
    expect((yield* jsonOf(client.post(url, { body: HttpBody.raw(raw) }))).body).toBe("ab")
  }
  for (const raw of [["ab"].values(), Readable.from(["ab"]), new Blob(["ab"]).stream()]) {
    expect(yield* reasonOf(client.post(url, { body: HttpBody.raw(raw) }))).toBe("EncodeError")
  }
})

test("a file of several slices arrives unchanged", function* () {
  const { url } = yield* httpServer(async (request, response) => {
    const headers = { "content-type": request.headers["content-type"]! }
    const form = await new Response(await buffer(request), { headers }).formData()
    response.end(digest(await (form.get("file") as File).bytes()))
  })
  const data = seeded(6).text("abc\r\n-", 2_500_000)
  const path = join(yield* tempFolder, "file")
  writeFileSync(path, data)
  for (const file of [yield* Effect.promise(() => openAsBlob(path)), new Blob([data.slice(0, 9), data.slice(9)])]) {
    expect(yield* textOf(HttpClient.post(url, { body: HttpBody.formDataRecord({ file }) }))).toBe(digest(data))
  }
})

test("a form is sent again on a stale connection", function* () {
  const used = new WeakSet()
  const { url } = yield* httpServer((request, response) =>
    used.has(request.socket) ? request.socket.destroy() : used.add(request.socket) && mirror(request, response)
  )
  const put = jsonOf(HttpClient.put(url, { body: HttpBody.formDataRecord({ file: new Blob(["data"]) }) }))
  for (const { body } of yield* Effect.replicateEffect(put, 2)) expect(body).toContain("\r\ndata\r\n")
})

test(
  "a source that is never read is still released",
  function* () {
    const { url } = yield* rawServer(
      (socket, head) => head.includes("expect") && socket.write(`HTTP/1.1 403 No\r\n${sized("")}`)
    )
    let released = 0
    const node = () => HttpBody.raw(new Readable({ read() {}, destroy: () => released++ }))
    const web = () => HttpBody.raw(new ReadableStream({ cancel: () => void released++ }))
    for (const body of [node, web]) {
      yield* HttpClient.post(url, { body: body(), headers: { expect: "100-continue" } })
      yield* Effect.flip(HttpClient.post(url, { body: body(), headers: { a: "\n" } }))
      const holder = yield* Effect.forkChild(HttpClient.get(url), { startImmediately: true })
      yield* Effect.timeoutOption(HttpClient.post(url, { body: body() }), 5)
      yield* Fiber.interrupt(holder)
    }
    yield* eventually(() => released === 6)
  },
  { maxConnections: 1 }
)

const cookieEcho = rawServer((socket, head) => socket.write(`${OK}Set-Cookie: a=b\x01c\r\n${sized(head)}`))

test(
  "a tolerant client sends back a cookie with a control byte, and nothing worse",
  function* () {
    const { url } = yield* cookieEcho
    const client = HttpClient.withCookiesRef(yield* HttpClient.HttpClient, yield* Ref.make<any>([]))
    expect((yield* Effect.replicateEffect(textOf(client.get(url)), 2))[1]).toContain("\r\ncookie: a=b\x01c\r\n")
    for (const headers of [
      { cookie: "a\rb" },
      { cookie: "a\nb" },
      { cookie: "a\0b" },
      { cookie: "\u010a" },
      { a: "\x01" }
    ]) {
      expect(yield* reasonOf(HttpClient.get(url, { headers }))).toBe("EncodeError")
    }
  },
  { policy: Policy.tolerant }
)

test("a standard client refuses such a cookie", function* () {
  expect(yield* reasonOf(HttpClient.get((yield* cookieEcho).url, { headers: { cookie: "a=\x01" } }))).toBe(
    "EncodeError"
  )
})
