// Peers on loopback. Each stops with its scope.
import { NodeSocket } from "@effect/platform-node"
import { Effect, Exit, Queue } from "effect"
import { Connection } from "effect-http1"
import { execFile } from "node:child_process"
import * as Http from "node:http"
import * as Net from "node:net"
import { PATIENCE } from "./patience.ts"

export const HOST = "127.0.0.1"

export const listen = (server: Net.Server, path?: string) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const sockets: Array<Net.Socket> = []
      server.on("connection", (socket) => sockets.push(socket.on("error", () => {}).setNoDelay()))
      await new Promise<void>((resolve) => server.listen(path ? { path } : { host: HOST, port: 0 }, resolve))
      const { port } = server.address() as Net.AddressInfo
      return { port, url: `http://${HOST}:${port}`, sockets, open: () => sockets.filter((s) => !s.destroyed).length }
    }),
    ({ sockets }) =>
      Effect.sync(() => {
        server.close()
        for (const socket of sockets) socket.destroy()
      })
  )

/** Each run makes its own server, so tests can share the Effect without piling up listeners. */
const listenAnew = (make: () => Net.Server) => Effect.suspend(() => listen(make()))

export const httpServer = (handler: Http.RequestListener) => listenAnew(() => Http.createServer(handler))

/** Calls `onHead` for each head that arrives, with its number on that connection. Bodies must have no blank line. */
export const rawServer = (onHead: (socket: Net.Socket, head: string, index: number) => void) =>
  listenAnew(() =>
    Net.createServer((socket) => {
      let input = ""
      let count = 0
      socket.setEncoding("latin1").on("data", (data) => {
        const heads = (input + data).split("\r\n\r\n")
        input = heads.pop()!
        for (const head of heads) onHead(socket, head, count++)
      })
    })
  )

/** Our server role. `results` gets how each `serve` ended: "done", or its error. */
export const ourServer = Effect.fnUntraced(function* (
  handler: (request: Connection.Request) => Effect.Effect<Connection.Reply<any, any>, any, any>,
  options?: Connection.ServeOptions
) {
  const results = yield* Queue.make<any>()
  const fork = Effect.runForkWith(yield* Effect.context<any>())
  const server = Net.createServer({ allowHalfOpen: true }, (socket) => {
    const open = Effect.acquireRelease(Effect.succeed(socket), () => Effect.sync(() => socket.destroySoon()))
    fork(
      Effect.flatMap(NodeSocket.fromDuplex(open), (wrapped) => Connection.serve(wrapped, handler, options))
    ).addObserver((exit) =>
      Queue.offerUnsafe(results, Exit.isSuccess(exit) ? "done" : ((exit.cause.reasons[0] as any).error ?? "defect"))
    )
  })
  return { ...(yield* listen(server)), result: Queue.take(results) }
})

// Taken at load, so that `eventually` also works under fake timers.
const { setTimeout } = globalThis

/** Some 15 seconds of polls. With more, a default timeout could pass for the shorter one that a test has set. */
const POLLS = 3000

/** A child process may take much longer to load on a busy machine. */
const POLLS_WITH_CHILD = PATIENCE / 10

const hasChild = () => process.getActiveResourcesInfo().includes("ProcessWrap")

/** Waits, in real time, for something that another process or the event loop will do. */
export const eventually = (condition: () => unknown) =>
  Effect.promise(async () => {
    for (let tries = 0; !condition(); tries++) {
      if (tries === POLLS_WITH_CHILD || (tries >= POLLS && !hasChild()))
        throw new Error(`never came true: ${condition}`)
      await new Promise((resolve) => setTimeout(resolve, 5))
    }
  })

/** Leaves out the lines that differ from run to run. */
export const undated = (wire: string) => wire.replace(/Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT\r\n/g, "")

export const rawClient = (port: number) =>
  Effect.acquireRelease(
    Effect.sync(() => {
      let received = ""
      const socket = Net.connect({ host: HOST, port, noDelay: true }).setEncoding("latin1")
      socket.on("data", (data) => (received += data)).on("error", () => {})
      const when = (condition: () => unknown) => Effect.map(eventually(condition), () => undated(received))
      return {
        socket,
        raw: () => received,
        send: (wire: string) => Effect.sync(() => socket.write(wire, "latin1")),
        until: (text: string) => when(() => received.includes(text)),
        untilClosed: when(() => socket.destroyed)
      }
    }),
    ({ socket }) => Effect.sync(() => socket.destroy())
  )

/** Runs a program to its end. Its output has one code point per byte. */
export const run = (file: string, args: Array<string>, input: Uint8Array | string = "") =>
  new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    const options = {
      encoding: "latin1",
      maxBuffer: 1 << 26,
      timeout: PATIENCE,
      env: { ...process.env, no_proxy: "*" }
    } as const
    const child = execFile(file, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr })
    )
    child.stdin!.on("error", () => {}).end(input, "latin1")
  })

export const curl = (args: Array<string>, input?: string) =>
  Effect.promise(() => run("curl", ["-sS", "--max-time", "60", ...args], input))

/** Blocks the event loop. */
export const block = (millis: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)

/** Runs `first` and blocks, at the point of the event loop after which timers come before the next poll. */
export const stall = (millis: number, first: () => unknown = () => {}) =>
  Effect.promise(() => new Promise<void>((resolve) => setImmediate(() => (first(), block(millis), resolve()))))
