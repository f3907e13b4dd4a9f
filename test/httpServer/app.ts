// One app with every feature of Effect's server, for running on both layers.
import { ByteSize, Effect, Layer, Option, Stream } from "effect"
import { FileSystem } from "effect/FileSystem"
import {
  Etag,
  HttpBody,
  HttpEffect,
  HttpMiddleware,
  HttpPlatform,
  HttpRouter,
  HttpServerRequest,
  HttpServerResponse as Response,
  HttpStaticServer,
  Multipart
} from "effect/http"
import { Socket } from "effect/socket"
import { createReadStream } from "node:fs"
import { join } from "node:path"
import { Readable, Stream as LegacyStream } from "node:stream"
import { seeded } from "../support/random.ts"
import { streamOf } from "./support.ts"

type Request = HttpServerRequest.HttpServerRequest

export const PAGE = seeded(10).text("abc \n", 200_000)

const describe = (request: Request) => ({
  method: request.method,
  url: request.url,
  originalUrl: request.originalUrl,
  headers: { ...request.headers },
  cookies: request.cookies,
  remoteAddress: Option.getOrNull(request.remoteAddress),
  peerAddress: Option.getOrNull(request.peerAddress),
  protocol: request.protocol,
  href: Option.getOrNull(HttpServerRequest.toURL(request))?.href,
  text: String(request),
  json: request.toJSON()
})

const query = (request: Request, name: string) => new URL(request.url, "http://a").searchParams.get(name) ?? undefined
const numberIn = (request: Request, name: string) => (query(request, name) ? Number(query(request, name)) : undefined)
const range = (request: Request) => ({ offset: numberIn(request, "offset"), bytesToRead: numberIn(request, "length") })
const limited = Effect.provideService(HttpServerRequest.MaxBodySize, ByteSize.bytes(300))
const plain = { contentType: "text/plain" }

const persisted = Effect.fnUntraced(function* (request: Request) {
  const fs = yield* FileSystem
  const form = yield* request.multipart
  const entries = yield* Effect.forEach(Object.entries(form), ([key, values]) =>
    Effect.forEach([values].flat(), (value) =>
      typeof value === "string"
        ? Effect.succeed([key, value])
        : Effect.map(fs.readFileString(value.path), (text) => [key, value.name, value.contentType, text])
    )
  )
  return Response.jsonUnsafe({ entries: entries.flat(), isCached: form === (yield* request.multipart) })
})

/** Sends back what it gets, until the peer closes or says "bye" or "fail". */
export const echo = Effect.fnUntraced(function* (socket: Socket.Socket) {
  const { pull } = yield* socket.reader
  const { write } = yield* socket.writer
  for (;;) {
    for (const message of yield* pull) {
      const text = Buffer.from(message).toString()
      if (text === "bye") return Response.empty()
      if (text === "fail") return yield* Effect.fail("asked to")
      yield* write(message)
    }
  }
}, Effect.scoped)

const handlers = (folder: string): Record<string, (request: Request) => any> => ({
  // The request.
  "describe/*": (request) => Response.jsonUnsafe(describe(request)),
  modified: (request) => {
    const first = request.modify({ url: "/other?token=1", remoteAddress: Option.some("10.0.0.1"), protocol: "https" })
    const second = first.modify({
      headers: { ...request.headers, cookie: "z=9" },
      peerAddress: Option.some("10.0.0.2")
    })
    const third = second.modify({ remoteAddress: Option.none() })
    return Response.jsonUnsafe([first, second, third, request].map(describe))
  },
  text: (request) => Effect.map(request.text, Response.text),
  json: (request) => Effect.map(request.json, (json) => Response.jsonUnsafe({ json })),
  form: (request) => Effect.map(request.urlParamsBody, (form) => Response.jsonUnsafe([...form])),
  twice: (request) =>
    Effect.all([request.text, request.json, request.arrayBuffer, request.text], { concurrency: "unbounded" }).pipe(
      Effect.map(([text, json, bytes, again]) => Response.jsonUnsafe([text, json, bytes.byteLength, again]))
    ),
  "same-buffer": (request) =>
    Effect.zipWith(request.arrayBuffer, request.arrayBuffer, (a, b) => Response.jsonUnsafe(a === b)),
  limited: (request) => limited(Effect.map(request.text, Response.text)),
  "limited-stream": (request) => limited(Effect.map(Stream.mkUint8Array(request.stream), Response.uint8Array)),
  echo: (request) => Response.stream(request.stream),
  "first-piece": (request) => Effect.as(Stream.runHead(request.stream), Response.text("enough")),
  multipart: persisted,
  "limited-multipart": (request) => limited(persisted(request)),
  "limited-file": (request) => Effect.provideService(persisted(request), Multipart.MaxFileSize, ByteSize.bytes(3)),
  parts: (request) =>
    request.multipartStream.pipe(
      Stream.mapEffect(
        (part) =>
          part._tag === "Field"
            ? Effect.succeed([part.key, part.value])
            : Effect.map(Stream.mkString(Stream.decodeText(part.content)), (text) => [part.toJSON(), text]),
        { concurrency: numberIn(request, "concurrency") }
      ),
      Stream.runCollect,
      Effect.map(Response.jsonUnsafe)
    ),
  web: () =>
    HttpEffect.fromWebHandler(
      async (request) => new globalThis.Response(`${request.url} ${await request.text()}`, { status: 201 })
    ),

  // The response.
  status: (request) => Response.text("body", { status: numberIn(request, "is"), statusText: query(request, "text") }),
  empty: (request) => Response.empty({ status: numberIn(request, "is") }),
  redirect: () => Response.redirect("/text"),
  unicode: () => Response.text("häßlich 😀"),
  bytes: () => Response.uint8Array(Uint8Array.of(0, 255, 13, 10), { headers: { "x-latin": "é" } }),
  large: () => Response.text(PAGE.repeat(10)),
  page: () => Response.text(PAGE),
  stream: (request) => Response.stream(streamOf("a", "", PAGE), { ...plain, status: numberIn(request, "is") }),
  "stream-sized": (request) => Response.stream(streamOf("ab", "cd"), { contentLength: numberIn(request, "length") }),
  "stream-failing": () => Response.stream(Stream.concat(streamOf("a"), Stream.fail("broken"))),
  "raw-text": () => Response.raw("raw é"),
  "raw-bytes": () => Response.raw(Buffer.from(PAGE), plain),
  "raw-readable": () => Response.raw(Readable.from(["a", Buffer.from(PAGE)]), plain),
  "raw-web": () => Response.raw(new Blob(["a", PAGE]).stream(), plain),
  "raw-missing": () => Response.raw(createReadStream(join(folder, "missing"))),
  "raw-legacy": () => {
    const legacy = Object.assign(new LegacyStream(), { readable: true })
    legacy.once("newListener", () => setImmediate(() => [legacy.emit("data", "old"), legacy.emit("end")]))
    return Response.raw(legacy)
  },
  "form-data": () =>
    Response.setBody(Response.text(""), HttpBody.formDataRecord({ a: 1, b: new File(["x"], "x.txt") })),
  cookies: () =>
    Response.text("set", { headers: { "set-cookie": "by=hand" } }).pipe(
      Response.setCookieUnsafe("a", "1", { httpOnly: true, expires: new Date(0) }),
      Response.setCookieUnsafe("b", "two words", { path: "/" })
    ),
  header: (request) => Response.text("body", { headers: { [query(request, "name")!]: query(request, "value") } }),
  untyped: () =>
    Response.text("body").pipe(Response.setHeader("x-n", 5 as any), Response.setHeader("x-l", ["a", "b"] as any)),
  file: (request) => Response.file(join(folder, query(request, "name") ?? "page.html"), range(request)),
  "file-typed": () => Response.file(join(folder, "page.html"), { status: 203, contentType: "text/x-mine" }),
  "file-web": (request) =>
    Response.fileWeb(
      new File([PAGE, PAGE], "a.css", { lastModified: 1e12, type: query(request, "type") }),
      range(request)
    ),
  services: () =>
    Effect.gen(function* () {
      const { compression, platform } = yield* HttpPlatform.HttpPlatform
      const etag = yield* (yield* Etag.Generator).fromFileWeb(new File(["a"], "a", { lastModified: 5 }))
      return Response.jsonUnsafe([platform, [...compression.algorithms], etag])
    }),

  // Failures and hooks.
  fail: () => Effect.fail("secret"),
  die: () => Effect.die(new Error("secret")),
  interrupt: () => Effect.interrupt,
  "fail-with-response": () => Effect.fail(Response.text("teapot", { status: 418 })),
  hooked: (request) =>
    HttpEffect.withPreResponseHandler(
      query(request, "fail") ? Effect.fail("no") : Effect.succeed(Response.text("hooked")),
      (_, response) => Effect.succeed(Response.setHeader(response, "x-hook", String(response.status)))
    ),
  slow: () => Effect.delay(Effect.succeed(Response.text("slow")), 20),

  // Upgrades.
  socket: (request) => Effect.flatMap(request.upgrade, echo),
  "socket-with": (request) =>
    Effect.flatMap(request.upgradeWith({ headers: { [query(request, "name")!]: query(request, "value") } }), echo),
  "socket-after-body": (request) =>
    Effect.flatMap(request.text, (text) => Effect.flatMap(request.upgradeWith({ headers: { "x-body": text } }), echo)),
  "socket-unused": (request) => Effect.as(request.upgrade, Response.text("changed my mind"))
})

/** `folder` has page.html. What the server's middleware sees of each request goes to `seen`. */
export const app = (folder: string, seen: Array<string>) => {
  const routes = Object.entries(handlers(folder)).map(([path, handler]) =>
    HttpRouter.route("*", `/${path}`, (request) =>
      Effect.suspend(() => {
        const result = handler(request)
        return Effect.isEffect(result) ? (result as Effect.Effect<any>) : Effect.succeed(result)
      })
    )
  )
  return HttpRouter.serve(
    Layer.mergeAll(
      HttpRouter.addAll(routes),
      HttpRouter.addAll(routes.slice(0, 1), { prefix: "/mounted" }),
      HttpStaticServer.layer({ root: folder, prefix: "/static" }),
      HttpRouter.middleware(HttpMiddleware.compression(), { global: true }),
      HttpRouter.cors({ allowedOrigins: ["http://friend.test"] })
    ),
    {
      disableLogger: true,
      disableListenLog: true,
      middleware: (handled: any) =>
        Effect.flatMap(HttpServerRequest.HttpServerRequest, ({ url }) =>
          Effect.onExit(handled, (exit: any) =>
            Effect.sync(() => seen.push(`${url} ${exit.value?.status ?? "failed"}`))
          )
        )
    }
  )
}
