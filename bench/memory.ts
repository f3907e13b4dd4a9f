// Memory against the size of the input and against the number of idle connections.
import { figure, ratio, row, table } from "./support/measure.ts"
import { probe, startServer } from "./support/processes.ts"

table(
  "One and ten times the input, each in a new process",
  "Work",
  "ms",
  "Growth",
  "Peak RSS, MiB",
  "Growth",
  "Live at the end, MiB",
  "Growth"
)
for (const [name, kind, small, large] of [
  ["A length body of 500 MiB and of 5 GiB", "length", 500, 5120],
  ["256 B chunks, 200 MiB and 2,000 MiB", "chunked", 200, 2000],
  ["200,000 and 2,000,000 pipelined requests", "pipelined", 200, 2000]
] as const) {
  const [one, ten] = [probe(kind, [small]), probe(kind, [large])]
  const compare = (key: string) => [`${figure(one[key])} and ${figure(ten[key])}`, ratio(ten[key] / one[key])]
  row(name, ...compare("ms"), ...compare("peakMiB"), ...compare("liveMiB"))
}

const { stop, url } = await startServer()
table(
  "Live heap and buffers per idle connection: KiB",
  "Role",
  "Connections",
  "effect-http1",
  "Peer",
  "Ours over the peer's"
)
for (const [role, kind, peer] of [
  ["Connection.serve, beside node:http", "idleServer", "node:http"],
  ["NodeHttp1Client, beside the undici layer", "idleClient", "undici"]
]) {
  for (const count of [1000, 10_000]) {
    const [ours, theirs] = ["ours", peer].map((name) => probe(kind, [name, count, url]).bytesEach / 1024)
    row(role, count, ours, theirs, ratio(ours / theirs))
  }
}
stop()
