// Opens connections to a server on loopback, makes one request on each, and holds them until its parent leaves.
import { once } from "node:events"
import * as Net from "node:net"

const [port, count] = process.argv.slice(2).map(Number)
process.on("disconnect", () => process.exit())
for (let i = 0; i < count; i++) {
  const socket = Net.connect(port, "127.0.0.1").on("error", () => {})
  socket.write("GET /json HTTP/1.1\r\nHost: a.test\r\n\r\n")
  await once(socket, "data")
}
process.send!("ready")
