import * as Metric from "effect/Metric"

export const connectionsAccepted: Metric.Counter<number> = /* @__PURE__ */ Metric.counter(
  "http1_server_connections_accepted",
  { description: "Connections accepted, after their TLS handshake if they have one", incremental: true }
)

export const connectionsOpen: Metric.Gauge<number> = /* @__PURE__ */ Metric.gauge("http1_server_connections_open", {
  description: "Accepted connections that are still open, upgraded ones included"
})

export const connectionsRefused: Metric.Counter<number> = /* @__PURE__ */ Metric.counter(
  "http1_server_connections_refused",
  {
    description: "Connections lost to maxConnections, a bad PROXY header, a failed TLS handshake or a failed accept",
    incremental: true
  }
)

export const requestsRefused: Metric.Frequency = /* @__PURE__ */ Metric.frequency("http1_server_requests_refused", {
  description: "Requests with a malformed, oversized or late head or body, by the status for that fault"
})
