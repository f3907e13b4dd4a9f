import { Effect, type Stream } from "effect"
import { Body } from "effect-http1"
import { expect, test } from "tstyche"

declare const body: Body.Body<"reset">
declare const content: Stream.Stream<Uint8Array, "corrupt">

test("collected bytes go into the web's APIs", () => {
  expect(Effect.map(Body.bytes(body), (bytes) => new Response(bytes))).type.toBe<
    Effect.Effect<Response, "reset" | Body.BodyError>
  >()
  expect(Effect.map(Body.bytes(content), (bytes) => new Blob([bytes]))).type.toBe<
    Effect.Effect<Blob, "corrupt" | Body.BodyError>
  >()
})

test("collected bytes are still a Uint8Array", () => {
  expect(Body.bytes(body)).type.toBeAssignableTo<Effect.Effect<Uint8Array, "reset" | Body.BodyError>>()
})
