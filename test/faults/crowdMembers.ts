// Opens the slow connections to a server on loopback, and reports to its parent when the server has closed them all.
import { once } from "node:events"
import * as Net from "node:net"

const [port, count, headTimeout, idleTimeout] = process.argv.slice(2).map(Number)
const KINDS = [
  { kind: "silent", start: "", deadline: idleTimeout },
  { kind: "idle", start: "GET / HTTP/1.1\r\nHost: a\r\n\r\n", deadline: idleTimeout },
  { kind: "dripping head", start: "GET / HTTP/1.1\r\nHost: a\r\nX: ", deadline: headTimeout },
  { kind: "stalled body", start: "PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nx", deadline: idleTimeout }
]

process.on("disconnect", () => process.exit())
let [open, peak] = [0, 0]
const fates = []
for (let i = 0; i < count; i++) {
  const { deadline, kind, start } = KINDS[i % KINDS.length]
  const since = performance.now()
  const socket = Net.connect(port, "127.0.0.1").on("error", () => {})
  let input = ""
  socket.on("data", (data) => (input += data)).write(start)
  const drip = kind === "dripping head" ? setInterval(() => socket.write("x"), headTimeout / 10) : undefined
  fates.push(
    new Promise((resolve) =>
      socket.on("close", () => {
        clearInterval(drip)
        open--
        resolve({
          kind,
          heard: String(input.match(/(?<=HTTP\/1.1 )\d+/g) ?? ""),
          late: performance.now() - since - deadline
        })
      })
    )
  )
  await once(socket, "connect")
  peak = Math.max(peak, ++open)
}
process.send!({ fates: await Promise.all(fates), peak })
