import * as Context from "effect/Context"
import * as Metric from "effect/Metric"

/** The part of a context that updating a metric needs. Asked for two services at once, `pick` would copy all the others. */
export const settingsOf = (context: Context.Context<never>): Context.Context<never> =>
  Context.merge(Context.pick(Metric.MetricRegistry)(context), Context.pick(Metric.CurrentMetricAttributes)(context))

const counter = (name: string, description: string): Metric.Counter<number> =>
  Metric.counter(`http1_client_${name}`, { description, incremental: true })

export const connectionsOpened = counter("connections_opened", "Connections opened")
export const connectionsReused = counter("connections_reused", "Requests sent on a connection that had served before")
export const bodiesDrained = counter("bodies_drained", "Response bodies taken to their end while nobody was reading")
export const bodiesAborted = counter("bodies_aborted", "Response bodies given up together with their connection")
