import { Result } from "effect"
import { Parser } from "effect-http1"
import { split, text } from "./wire.ts"

/** What `decode` in wire.ts observes, through `Parser`. `rest` is all that follows the last message. */
export const parse = (wire: string, options: any = {}) => {
  const { kind = wire.includes(" /") ? "request" : "response", isOpen = false, size = 65_536 } = options
  const parser: Parser.Parser<any, any> = (kind === "request" ? Parser.requests : Parser.responses)(options)
  const messages: Array<any> = []
  let [start, partial, rest, error]: [any, string, string, any] = [undefined, "", "", undefined]

  const drain = () => {
    while (error === undefined) {
      const result = Parser.next(parser)
      if (Result.isFailure(result)) return void (error = { ...result.failure, message: result.failure.message })
      const event = result.success
      if (event._tag === "NeedMore") return
      if (event._tag === "Done") return void (rest += text(event.rest))
      if (event._tag === "Head") start = event
      else if (event._tag === "Data") partial += event.pieces.map(text).join("")
      else {
        const { reusable, trailers } = event
        const repairs = [...start.repairs, ...event.repairs]
        messages.push({ head: start.head, framing: start.framing, body: partial, trailers, repairs, reusable })
        partial = ""
      }
    }
  }
  for (const read of options.reads ?? split(wire, size)) {
    Parser.fill(parser, read)
    drain()
  }
  if (!isOpen) Parser.end(parser)
  drain()
  return { messages, bodies: messages.map((message) => message.body), partial, error, rest }
}

/** A start line is refused before it has ended, so how much of it an error quotes depends on the reads. Nothing else does. */
export const unquoted = (error: any) =>
  error?._tag === "MalformedHead" ? { ...error, text: undefined, message: undefined } : error
