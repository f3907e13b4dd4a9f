// Situations from bug reports against other clients. Each must turn out the same on our layer and on one of Effect's.
import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Option, Scope, Stream } from "effect"
import { Policy } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpBody, HttpClient, HttpClientRequest } from "effect/http"
import { Socket } from "effect/socket"
import { TestClock } from "effect/testing"
import { createReadStream, openAsBlob, writeFileSync } from "node:fs"
import * as Net from "node:net"
import { join } from "node:path"
import { Readable, Stream as LegacyStream } from "node:stream"
import * as zlib from "node:zlib"
import * as Undici from "undici"
import { certify } from "../support/certificate.ts"
import { eventually, HOST, httpServer, listen, rawServer, run } from "../support/peers.ts"
import { bytes, CHUNKED, OK, sized, text } from "../support/wire.ts"
import { httpsServer, jsonOf, mirror, pause, replying, tempFolder, textOf } from "./support.ts"

const IDENTITY = certify(`DNS:a.test,IP:${HOST}`)

const STOCK = {
  undici: Layer.provide(
    NodeHttpClient.layerUndiciNoDispatcher,
    NodeHttpClient.layerDispatcherOptions({ connect: { ca: IDENTITY.cert } })
  ),
  fetch: NodeHttpClient.layerFetch
}

interface Setting {
  readonly stock?: keyof typeof STOCK
  readonly options?: NodeHttp1Client.Options
  readonly clock?: "live" | "effect"
}

const situation = (
  name: string,
  expected: unknown,
  body: () => Generator<any, unknown, any>,
  setting: Setting = {}
) => {
  const { clock = "live", options, stock = "undici" } = setting
  const ours = NodeHttp1Client.layerWith({ tls: { ca: IDENTITY.cert }, ...options })
  describe(name, () => {
    for (const [label, layer] of [
      ["ours", ours],
      [stock, STOCK[stock]]
    ] as const) {
      it[clock](label, () =>
        (Effect.gen(body) as Effect.Effect<unknown>).pipe(
          Effect.provide(layer),
          Effect.map((outcome) => expect(outcome).toEqual(expected))
        )
      )
    }
  })
}

const send = Effect.fnUntraced(function* (body: HttpBody.HttpBody, headers: Record<string, unknown> = {}) {
  const { url } = yield* httpServer(mirror)
  const request = HttpClientRequest.setHeaders(HttpClientRequest.post(url, { body }), headers as never)
  return yield* jsonOf(HttpClient.execute(request))
})

const neverReading = Effect.suspend(() => listen(Net.createServer({ pauseOnConnect: true })))

describe("request bodies", () => {
  const RAW: Record<string, () => unknown> = {
    "a web stream of strings": () => ReadableStream.from(["a", "é"]),
    "an array": () => ["a", bytes("\xc3\xa9")],
    "a generator": () => ["a", "", "é"].values(),
    "an async generator": () => Readable.from(["a", "é"])[Symbol.asyncIterator](),
    "a stream of the old kind": () => {
      const stream = new LegacyStream()
      const pieces = ["a", "é"]
      const resume = () =>
        setImmediate(() => (pieces.length > 0 ? stream.emit("data", pieces.shift()) && resume() : stream.emit("end")))
      return Object.assign(stream, { resume, pause() {} })
    }
  }
  for (const [name, make] of Object.entries(RAW)) {
    situation(`${name} is sent`, "aé", function* () {
      return (yield* send(HttpBody.raw(make()))).body
    })
  }

  const FORM =
    '--B\r\nContent-Disposition: form-data; name="a%22%0D%0Aé"\r\n\r\n1\r\n2\r\n' +
    '--B\r\nContent-Disposition: form-data; name="file"; filename="b%22%0A.txt"\r\nContent-Type: a/b\r\n\r\n3\n\r\n' +
    '--B\r\nContent-Disposition: form-data; name="file"; filename="blob"\r\nContent-Type: application/octet-stream\r\n\r\n\r\n' +
    "--B--\r\n"
  for (const [name, make, toBody] of [
    ["the global FormData", () => new FormData(), HttpBody.formData],
    ["undici's FormData", () => new Undici.FormData() as FormData, HttpBody.raw]
  ] as const) {
    situation(`${name} is encoded, with a length`, [FORM, true], function* () {
      const form = make()
      form.append('a"\né', "1\r2")
      form.append("file", new Blob(["3\n"], { type: "a/b" }), 'b"\n.txt')
      form.append("file", new Blob([]))
      const { body, headers } = yield* send(toBody(form))
      const boundary = headers["content-type"].split("multipart/form-data; boundary=")[1]
      return [body.replaceAll(boundary, "B"), Number(headers["content-length"]) === Buffer.byteLength(body)]
    })
  }

  situation("a file that changed after openAsBlob fails the request", true, function* () {
    const path = join(yield* tempFolder, "file")
    writeFileSync(path, "before")
    const file = yield* Effect.promise(() => openAsBlob(path))
    writeFileSync(path, "afterwards")
    return (yield* Effect.flip(send(HttpBody.formDataRecord({ file }))))._tag === "HttpClientError"
  })

  situation("a file that cannot be opened fails the request", "ENOENT", function* () {
    return (yield* Effect.flip(send(HttpBody.raw(createReadStream(join(yield* tempFolder, "missing")))))).cause.code
  })

  situation("a form for a stalled server is not read ahead", true, function* () {
    let read = 0
    class Counted extends File {
      override get size() {
        return 300 << 20
      }
      override stream() {
        return new ReadableStream({ pull: (to) => (read++ < 300 ? to.enqueue(new Uint8Array(1 << 20)) : to.close()) })
      }
    }
    const body = HttpBody.formDataRecord({ file: new Counted([], "large") })
    yield* Effect.forkChild(HttpClient.post((yield* neverReading).url, { body }))
    yield* Effect.andThen(
      eventually(() => read > 0),
      pause(200)
    )
    return read < 40
  })

  situation("Content-Type wins over a Blob's type", ["x/y", "multipart/related"], function* () {
    const body = HttpBody.raw(new Blob(["a"], { type: "multipart/related" }))
    const sent = [yield* send(body, { "content-type": "x/y" }), yield* send(body)]
    return sent.map(({ headers }) => headers["content-type"])
  })

  situation("an interruption destroys a Readable that is waiting", true, function* () {
    const { sockets, url } = yield* neverReading
    const source = new Readable({ read() {} })
    source.push("a")
    const fiber = yield* Effect.forkChild(HttpClient.post(url, { body: HttpBody.raw(source) }))
    yield* eventually(() => sockets.length === 1 && source.readableLength === 0)
    yield* Fiber.interrupt(fiber)
    yield* eventually(() => source.destroyed)
    return source.destroyed
  })

  situation("a failure to connect destroys a Readable", true, function* () {
    const source = new Readable({ read() {} })
    yield* Effect.flip(HttpClient.post((yield* Effect.scoped(neverReading)).url, { body: HttpBody.raw(source) }))
    return source.destroyed
  })

  situation("numbers, booleans and null are header values", ["5", "true", ""], function* () {
    const { headers } = yield* send(HttpBody.empty, { a: 5, b: true, c: null })
    return [headers.a, headers.b, headers.c]
  })
})

describe("lifetimes", () => {
  const scoped = Effect.map(HttpClient.HttpClient, HttpClient.withScope)

  situation("closing the scope before the head ends the request", "TransportError", function* () {
    let hasCome = false
    const { open, url } = yield* rawServer(() => (hasCome = true))
    const scope = yield* Scope.make()
    const fiber = yield* Effect.forkChild(Scope.provide((yield* scoped).get(url), scope))
    yield* eventually(() => hasCome)
    yield* Scope.close(scope, Exit.void)
    yield* eventually(() => open() === 0)
    return (yield* Effect.flip(Fiber.join(fiber))).reason._tag
  })

  situation("a POST in a closed scope is not sent", ["TransportError", ["GET"]], function* () {
    const methods: Array<unknown> = []
    const { url } = yield* httpServer((request, response) => response.end(String(methods.push(request.method))))
    const scope = yield* Effect.tap(Scope.make(), (made) => Scope.close(made, Exit.void))
    const error = yield* Effect.flip(Scope.provide((yield* scoped).post(url), scope))
    yield* textOf(HttpClient.get(url))
    return [error.reason._tag, methods]
  })

  situation(
    "one event from each of eight event streams needs no TestClock",
    "eeeeeeee",
    function* () {
      const { url } = yield* rawServer((socket) => socket.write(`${OK}${CHUNKED}1\r\ne\r\n`))
      const first = Effect.flatMap(HttpClient.get(url), ({ stream }) => Stream.runHead(stream))
      return (yield* Effect.replicateEffect(first, 8)).map((event: any) => text(Option.getOrThrow(event))).join("")
    },
    // No drain ever ends here, so a request that waited for one would hang.
    { clock: "effect", options: { drain: { timeout: Infinity } } }
  )

  situation(
    "moving the TestClock takes no unread body and no idle connection",
    [2_000_000, 1],
    function* () {
      const { sockets, url } = yield* httpServer((_, response) => response.end(Buffer.alloc(2_000_000)))
      const response = yield* HttpClient.get(url)
      yield* TestClock.adjust("2 minutes")
      const { length } = yield* response.text
      yield* Effect.andThen(TestClock.adjust("2 minutes"), pause(20))
      yield* textOf(HttpClient.get(url))
      return [length, sockets.length]
    },
    { clock: "effect" }
  )

  it.live.each([
    [
      "ours",
      `(await import("${new URL("../../src/node/index.ts", import.meta.url)}")).NodeHttp1Client.layerWith({ keepAliveTimeout: Infinity })`
    ],
    ["undici", `(await import("@effect/platform-node/NodeHttpClient")).layerUndici`]
  ])("an idle connection does not keep the process alive, and a busy one does: %s", ([, layer]) =>
    Effect.gen(function* () {
      const { url } = yield* rawServer((socket) => setTimeout(() => socket.write(OK + sized("hi")), 50))
      const program = `
        import * as Effect from "effect/Effect"
        import * as ManagedRuntime from "effect/ManagedRuntime"
        import * as HttpClient from "effect/http/HttpClient"
        const runtime = ManagedRuntime.make(${layer})
        for (let i = 0; i < 2; i++) console.log(await runtime.runPromise(Effect.flatMap(HttpClient.get("${url}"), (r) => r.text)))`
      const result = yield* Effect.promise(() => run(process.execPath, ["--input-type=module", "-e", program]))
      expect(result).toMatchObject({ code: 0, stdout: "hi\nhi\n" })
    })
  )
})

describe("real networks", () => {
  situation("a POST after the server's Keep-Alive timeout takes a new connection", "hi", function* () {
    // A middlebox has forgotten the connection, and says so only when it is used.
    const { url } = yield* rawServer((socket, _, index) =>
      index === 0 ? socket.write(`${OK}Keep-Alive: timeout=1, max=9\r\n${sized("hi")}`) : socket.resetAndDestroy()
    )
    yield* Effect.andThen(textOf(HttpClient.post(url)), pause(1100))
    return yield* textOf(HttpClient.post(url))
  })

  situation("a late body after a reply to HEAD is not the next response", "right", function* () {
    const late = OK + sized("wrong")
    const { url } = yield* rawServer((socket, head, index) => {
      if (head.startsWith("HEAD")) socket.write(`${OK}Content-Length: ${late.length}\r\n\r\n`)
      else socket.write(index > 0 ? late : OK + sized("right"))
    })
    yield* Effect.andThen(textOf(HttpClient.head(url)), pause(10))
    return yield* textOf(HttpClient.get(url))
  })

  situation("a reply that cannot be HTTP fails without a line end", "TransportError", function* () {
    return (yield* Effect.flip(HttpClient.get(yield* replying('{"t":21}')))).reason._tag
  })

  situation("TLS sessions are resumed", [false, true], function* () {
    const { url } = yield* httpsServer(IDENTITY)
    const get = jsonOf(HttpClient.get(url, { headers: { connection: "close" } }))
    return (yield* Effect.replicateEffect(get, 2)).map(({ tls }: any) => tls.isResumed)
  })

  situation("a Host override gives SNI and the certificate's name", ["a.test", "refused"], function* () {
    const { url } = yield* httpsServer(IDENTITY)
    const nameFor = (host: string) =>
      Effect.match(jsonOf(HttpClient.get(url, { headers: { host } })), {
        onSuccess: ({ tls }) => tls.name,
        onFailure: () => "refused"
      })
    return [yield* nameFor("a.test:8443"), yield* nameFor("b.test")]
  })

  situation(
    "a raw UTF-8 Location is followed",
    "/caf%C3%A9?q=%E6%97%A5",
    function* () {
      const { url } = yield* rawServer((socket, head) => {
        const target = head.split(" ")[1]
        socket.write(target === "/" ? `HTTP/1.1 302 Found\r\nLocation: /café?q=日\r\n${sized("")}` : OK + sized(target))
      })
      return yield* textOf(HttpClient.followRedirects(yield* HttpClient.HttpClient).get(url))
    },
    { stock: "fetch" }
  )

  const gzip = zlib.gzipSync("hello")
  for (const [name, coding, data, policy] of [
    ["zeros after gzip", "gzip", Buffer.concat([gzip, Buffer.alloc(9)]), Policy.standard],
    ["gzip without its trailer", "gzip", gzip.subarray(0, -8), Policy.tolerant],
    ["deflate without its Adler-32", "deflate", zlib.deflateSync("hello").subarray(0, -4), Policy.tolerant],
    ["gzip that is only flushed", "gzip", zlib.gzipSync("hello", { finishFlush: 2 }), Policy.tolerant],
    ["stray bytes after deflate", "deflate", Buffer.concat([zlib.deflateSync("hello"), bytes("\n")]), Policy.tolerant]
  ] as const) {
    situation(
      `${name} is read`,
      "hello",
      function* () {
        return yield* textOf(
          HttpClient.get(yield* replying(`${OK}Content-Encoding: ${coding}\r\n${sized(text(data))}`))
        )
      },
      { stock: "fetch", options: { policy } }
    )
  }

  situation(
    "a wrong checksum is refused",
    "DecodeError",
    function* () {
      const url = yield* replying(`${OK}Content-Encoding: gzip\r\n${sized(text(gzip.with(gzip.length - 8, 0)))}`)
      return (yield* Effect.flip(textOf(HttpClient.get(url)))).reason._tag
    },
    { stock: "fetch", options: { policy: Policy.tolerant } }
  )

  situation("an upgrade gives a socket, with the bytes that came behind the head", "early", function* () {
    const url = yield* replying("HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\nearly")
    const response = yield* HttpClient.post(url, { headers: { connection: "Upgrade", upgrade: "tcp" } })
    const pull = yield* Socket.readerBytes(yield* response.upgrade)
    return text((yield* pull)[0])
  })
})
