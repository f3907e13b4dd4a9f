import type { Layer, Option } from "effect"
import type { Http1Client } from "effect-http1"
import { NodeHttp1Client } from "effect-http1/node"
import type { HttpClient } from "effect/http"
import type { Socket } from "effect/socket"
import { expect, test } from "tstyche"

test("a proxy is a URL or the environment, and adds no error to the layer", () => {
  expect(NodeHttp1Client.layerWith({ proxy: "env" })).type.toBe<Layer.Layer<HttpClient.HttpClient>>()
  expect(NodeHttp1Client.layerWith).type.toBeCallableWith({ proxy: new URL("http://proxy.test") })
  expect(NodeHttp1Client.layerWith).type.not.toBeCallableWith({ proxy: true })
})

test("an origin needs no server name, and a tunnel is a plain Socket", () => {
  expect({ secure: true, host: "a.test", port: 443 }).type.toBeAssignableTo<Http1Client.Origin>()
  expect<Http1Client.Details["tunnel"]>().type.toBe<Option.Option<Socket.Socket>>()
})
