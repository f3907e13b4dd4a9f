import { Cause, ErrorReporter, Layer, Logger, References } from "effect"

/** Collects what is logged and what is reported, in place of printing it. */
export const recorder = () => {
  const logs: Array<{
    level: string
    message: string
    error: unknown
    defect: unknown
    annotations: Record<string, any>
  }> = []
  const reports: Array<string> = []
  const logger = Logger.make(({ cause, fiber, logLevel, message }) => {
    const annotations = fiber.getRef(References.CurrentLogAnnotations)
    logs.push({
      level: logLevel,
      message: String(message),
      error: cause.reasons.find(Cause.isFailReason)?.error,
      defect: cause.reasons.find(Cause.isDieReason)?.defect,
      annotations
    })
  })
  const reporter = ErrorReporter.make(({ error }) => void reports.push(error.message))
  return { logs, reports, layer: Layer.merge(Logger.layer([logger]), ErrorReporter.layer([reporter])) }
}
