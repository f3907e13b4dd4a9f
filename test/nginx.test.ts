import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { NodeHttp1Client } from "effect-http1/node"
import { HttpBody, HttpClient } from "effect/http"
import { type ChildProcess, spawn } from "node:child_process"
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import * as Net from "node:net"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { certify } from "./support/certificate.ts"
import { eventually, HOST, listen } from "./support/peers.ts"
import { seeded } from "./support/random.ts"
import { endless } from "./support/wire.ts"

const nginx = [...process.env.PATH!.split(delimiter), "/usr/sbin"]
  .map((folder) => join(folder, "nginx"))
  .find(existsSync)
if (nginx === undefined && process.env.CI) throw new Error("nginx is not installed, and CI may not skip its tests")
if (nginx === undefined) process.stderr.write("nginx is not installed: skipping the tests against it\n")

const PAGE = seeded(4).text("abc \n", 150_000)

describe.skipIf(nginx === undefined)("against nginx", () => {
  let server: ChildProcess
  let folder: string
  let http: string
  let tlsPort: number
  let ca: Buffer

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "http1-nginx-"))
    chmodSync(folder, 0o755)
    const free = Effect.suspend(() => Effect.map(listen(Net.createServer()), ({ port }) => port))
    const ports = await Effect.runPromise(Effect.scoped(Effect.all([free, free])))
    http = `http://${HOST}:${ports[0]}`
    tlsPort = ports[1]
    const { cert, key } = certify("DNS:localhost")
    writeFileSync(join(folder, "key.pem"), key)
    writeFileSync(join(folder, "cert.pem"), cert)
    ca = Buffer.from(cert)
    writeFileSync(join(folder, "page.html"), PAGE)
    writeFileSync(
      join(folder, "nginx.conf"),
      `daemon off; master_process off; pid nginx.pid; error_log stderr crit; events {}
       http {
         access_log off; gzip on; default_type text/html; client_max_body_size 1k;
         ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path temp;`).join(" ")}
         server {
           listen ${HOST}:${ports[0]}; listen ${HOST}:${tlsPort} ssl; root .;
           ssl_certificate cert.pem; ssl_certificate_key key.pem;
           add_header X-Connection $connection always; add_header X-Name $ssl_server_name;
           location /upload { proxy_pass ${http}/page.html; }
         }
       }`
    )
    server = spawn(nginx!, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], { stdio: "inherit", timeout: 120_000 })
    await Effect.runPromise(eventually(() => existsSync(join(folder, "nginx.pid"))))
  })

  afterAll(() => {
    server?.kill()
    rmSync(folder, { recursive: true, force: true })
  })

  it.live("keeps one connection through gzip, HEAD, 304, 404 and early stops", () =>
    Effect.gen(function* () {
      const url = `${http}/page.html`
      const gzipped = yield* HttpClient.get(url)
      expect([gzipped.headers["content-encoding"], yield* gzipped.text]).toEqual(["gzip", PAGE])
      const partRead = yield* HttpClient.get(url, { headers: { "accept-encoding": "identity" } })
      yield* Stream.runHead(partRead.stream)
      const others = [
        yield* HttpClient.head(url),
        yield* HttpClient.get(url, { headers: { "if-none-match": partRead.headers.etag } }),
        yield* HttpClient.get(`${http}/missing`),
        yield* HttpClient.get(url)
      ]
      expect(others.map(({ status }) => status)).toEqual([200, 304, 404, 200])
      expect(new Set([gzipped, partRead, ...others].map(({ headers }) => headers["x-connection"])).size).toBe(1)
    }).pipe(Effect.provide(NodeHttp1Client.layerWith({ maxConnections: 1, drain: { timeout: "5 seconds" } })))
  )

  it.live("verifies TLS by default, and sends the server's name", () =>
    Effect.gen(function* () {
      const get = (host: string, options: NodeHttp1Client.Options) =>
        HttpClient.get(`https://${host}:${tlsPort}/page.html`).pipe(
          Effect.flatMap((response) => Effect.map(response.text, (text) => [response.headers["x-name"], text])),
          Effect.catch((error) => Effect.succeed(error.message)),
          Effect.provide(NodeHttp1Client.layerWith(options))
        )
      expect(yield* get("localhost", { tls: { ca } })).toEqual(["localhost", PAGE])
      expect(yield* get("localhost", {})).toContain("self-signed certificate")
      expect(yield* get(HOST, { tls: { ca } })).toContain("does not match certificate's altnames")
      expect(yield* get("localhost", { tls: { key: "junk", cert: "junk" } })).toMatch(/^Transport: .*PEM/)
    })
  )

  it.live.each([HttpBody.uint8Array(new Uint8Array(50_000_000)), HttpBody.stream(endless("x"))])(
    "reads an early 413 to upload %#",
    (body) =>
      Effect.gen(function* () {
        const response = yield* HttpClient.post(`${http}/upload`, { body })
        expect([response.status, yield* response.text]).toEqual([413, expect.stringContaining("Too Large")])
        expect((yield* HttpClient.get(`${http}/page.html`)).status).toBe(200)
      }).pipe(Effect.provide(NodeHttp1Client.layerWith({ maxConnections: 1 })))
  )
})
