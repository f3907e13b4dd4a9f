// Inputs that are not HTTP/1.x captures are named, with a way to get one.
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { readFileSync } from "node:fs"
import { curl, httpServer } from "../support/peers.ts"
import { OK, sized, streamOf } from "../support/wire.ts"
import { cli } from "./support.ts"

const HI = OK + sized("hi")

const expectNamed = async (input: string, name: RegExp, flags = "") => {
  for (const [args, size] of [
    ["decode", 65_536],
    ["body", 5]
  ] as const) {
    const { code, stderr } = await cli(args + flags, streamOf(input, size))
    expect([code, stderr]).toEqual([1, expect.stringMatching(name)])
    expect(stderr).not.toContain("Without -i")
  }
}

it.live.each<[flags: string, name: RegExp]>([
  ["--trace -", /curl --trace.*curl -si --raw/],
  ["--trace-ascii -", /--trace-ascii.*curl -si --raw/],
  ["--trace-ascii - --trace-time", /--trace-ascii/],
  ["-v --stderr -", /curl -v/],
  ["-v --trace-time --stderr -", /curl -v/]
])("names the output of curl %s", ([flags, name]) =>
  Effect.gen(function* () {
    const { url } = yield* httpServer((_, response) => response.end("hi"))
    const { stdout } = yield* curl([...flags.split(" "), url])
    yield* Effect.promise(() => expectNamed(stdout, name))
  })
)

/** The start of what each command printed about one request on loopback. tcpdump needs privileges, so they are saved. */
const printed: Array<{ command: string; output: string; name: string }> = JSON.parse(
  readFileSync("test/cli/printed.json", "utf8")
)

it.each(printed)("names the output of $command", ({ name, output }) => expectNamed(output, new RegExp(name)))

it.each<[string, RegExp]>([
  ["RTSP/1.0 200 OK", /is RTSP.*change RTSP\/1\.0/],
  ["DESCRIBE rtsp://a.test/a RTSP/1.0\r\nCSeq: 1\r\n\r\n", /is RTSP/],
  ["OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n", /is RTSP/],
  ["SIP/2.0 180 Ringing\r\nContent-Length: 0\r\n\r\n", /is SIP/],
  ["INVITE sip:a@a.test SIP/2.0\r\n\r\n", /is SIP/],
  [`ICAP/1.0 200 OK\r\nEncapsulated: res-hdr=0\r\n\r\n${HI}`, /is ICAP/],
  ["SOURCE /a ICE/1.0\r\n\r\n", /Icecast/],
  ["GNUTELLA/0.6 200 OK\r\n\r\n", /protocol GNUTELLA\/0\.6/],
  ["SSH-2.0-OpenSSH_9.2\r\n", /is SSH/],
  ["220 a.test ESMTP\r\n", /mail or FTP/],
  ["\0\0\x06\x04\0\0\0\0\0\0\x03\0\0\0\x64", /frames of HTTP\/2/],
  ["PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\nGET / HTTP/1.1\r\n\r\n", /PROXY header/],
  ["\r\n\r\n\0\r\nQUIT\n\x20\0\0\0GET / HTTP/1.1\r\n\r\n", /PROXY header/],
  [btoa(HI), /base64 -d/],
  [Buffer.from(HI).toString("hex"), /xxd -r -p/],
  [JSON.stringify(HI), /escapes/],
  ["PK\x03\x04\x14\0", /zip/],
  ["> 2026/01/02 03:04:05.678901  length=18 from=0 to=17\nGET / HTTP/1.1\\r\n", /socat/],
  ["T 127.0.0.1:4 -> 127.0.0.1:80 [AP] #4\n  GET / HTTP/1.1..", /ngrep/]
])("names %j", (input, name) => expectNamed(input, name))

it("reads RTSP once its version is changed, as the message says", async () => {
  const wire = `RTSP/1.0 200 OK\r\nCSeq: 2\r\n${sized("v=0")}`.replace("RTSP/1.0", "HTTP/1.1")
  expect(await cli("body", wire)).toEqual({ code: 0, stdout: "v=0", stderr: "" })
})

it("reads ICY, and names it under the standard policy", async () => {
  const wire = "ICY 200 OK\r\nicy-name: a\r\n\r\nmusic"
  expect(await cli("body", wire)).toEqual({ code: 0, stdout: "music", stderr: "" })
  await expectNamed(wire, /ICY.*--policy tolerant/, " --policy standard")
})

it("warns that an indented head loses its fields", async () => {
  const { stderr } = await cli("body", "  HTTP/1.1 200 OK\n  Content-Length: 2\n\nhi\n")
  expect(stderr).toMatch(/note: .*indented/)
})
