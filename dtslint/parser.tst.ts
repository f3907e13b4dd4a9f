import { Result } from "effect"
import { Framing, type FramingError, type Head, Parser, Policy } from "effect-http1"
import { expect, test } from "tstyche"

test("events have the head of their direction, and errors are those of the strategy", () => {
  expect(Parser.next(Parser.requests())).type.toBe<
    Result.Result<Parser.Event<Head.Request>, FramingError | Parser.ParseError>
  >()
  expect(Parser.next(Parser.responses({ policy: Policy.make({ strategy: Framing.lax }) }))).type.toBe<
    Result.Result<Parser.Event<Head.Response>, Parser.ParseError>
  >()
  const policy = Policy.make({ strategy: () => Result.fail("no" as const) })
  expect(Parser.requests({ policy })).type.toBe<Parser.Parser<Head.Request, "no">>()
})

test("only responses have a request method", () => {
  expect(Parser.responses).type.toBeCallableWith({ requestMethod: () => ["GET"].shift() })
  expect(Parser.requests).type.not.toBeCallableWith({ requestMethod: "GET" })
})
