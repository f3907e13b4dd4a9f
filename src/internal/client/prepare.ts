import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { EncodeError, Outgoing } from "../../Encoder.ts"
import type * as Head from "../../Head.ts"
import { combined, listOf } from "../scan/fields.ts"
import { encode, type Encoded } from "../write/encode.ts"

/** A request that has passed the encoder, before it takes up a connection. */
export interface Prepared extends Encoded<unknown, unknown> {
  readonly method: string
  readonly expectsContinue: boolean
  /** What follows on the connection depends on the response. */
  readonly isExclusive: boolean
  readonly isReplayable: boolean
}

export const prepare = (request: Outgoing<Head.Request, unknown, unknown>): Result.Result<Prepared, EncodeError> => {
  const { fields, method } = request.head
  const expectsContinue = listOf(fields, "expect").includes("100-continue")
  const isReplayable = !Stream.isStream(request.body)
  return Result.map(encode(request, { holdsBody: expectsContinue }), ({ first, plan, rest }) => {
    const isExclusive = !plan.keepsAlive || method === "CONNECT" || combined(fields, "upgrade") !== undefined
    return {
      first,
      plan,
      rest,
      method,
      expectsContinue: expectsContinue && first.length > 0,
      isExclusive,
      isReplayable
    }
  })
}
