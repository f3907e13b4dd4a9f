// Passes a proxy's bytes from one link to another straight from the read buffer, which the next read overwrites.
//
// A loan begins and ends inside the socket's callback, and no app code runs meanwhile. It only moves data, and only while
// the ordinary reader waits with nothing in hand. That reader still keeps the deadlines, and meets the end or a fault.
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { BodyError } from "../../Body.ts"
import type { BodyState } from "../streams/body.ts"
import { BodyRun, type Leave } from "../streams/bodyStream.ts"
import { streamOfRuns } from "../streams/runs.ts"
import type { Borrower } from "../write/passage.ts"
import type { Link } from "./link.ts"
import { SpentReads } from "./spentReads.ts"
import { pullTunnel, type TunnelPull } from "./tunnel.ts"

/** Whether a read would come straight after all that `from`'s reader has had, and is for nobody else to see. */
const isClear = ({ source, tap }: Link): boolean =>
  source.buffer.length === 0 && source.aborted === undefined && !source.isExhausted && tap === undefined

/** Puts `lent` through the source's buffer for `take`. What that leaves there, such as the next message, is copied. */
const through = ({ source }: Link, lent: Uint8Array, take: () => Array<Uint8Array>): Array<Uint8Array> => {
  source.append(lent)
  try {
    return take()
  } finally {
    source.buffer.copyWindow()
  }
}

/** A body's data as views, less what goes to `borrower` while the Stream waits. Only the writer behind that may run it. */
export const lendingStream = <E>(
  body: BodyState<E>,
  from: Link,
  leave: Leave,
  borrower: Borrower
): Stream.Stream<Uint8Array, E | BodyError> =>
  streamOfRuns(() => {
    const run = new BodyRun(body, false, leave)
    const spent = new SpentReads(body, from.transport)
    const decodeAll = (): Array<Uint8Array> => {
      const all: Array<Uint8Array> = []
      for (let parts; (parts = body.take(false) as Array<Uint8Array>).length > 0;)
        for (const part of parts) all.push(part)
      return all
    }
    const lend = (lent: Uint8Array): boolean => {
      if (body.reader !== run.claim || !body.holdsSource || !isClear(from) || !borrower.isReady()) return false
      borrower.take(through(from, lent, decodeAll))
      return true
    }
    const step: typeof run.next = () => {
      const pulled = run.next()
      if (borrower.isReady()) spent.written()
      else spent.unwritten()
      from.transport.offerReads?.(pulled === undefined ? lend : undefined)
      return pulled
    }
    return {
      pull: (fiber) => {
        run.claim.pulledBy(fiber)
        return Effect.map(body.until(step), (parts) => (spent.given(parts as ReadonlyArray<Uint8Array>), parts))
      },
      close: (exit) => {
        from.transport.offerReads?.(undefined)
        return run.close(exit)
      }
    }
  }) as Stream.Stream<Uint8Array, E | BodyError>

/** `pullTunnel`, which passes reads on to `to` while it waits. */
export const lendingPull = (from: Link, to: Link): TunnelPull => {
  const lend = (lent: Uint8Array): boolean => {
    if (!isClear(from) || !to.output.takesLent) return false
    to.output.sendLent(through(from, lent, () => [from.source.buffer.take(Infinity)]))
    return true
  }
  return pullTunnel(from, (views) => {
    from.transport.offerReads?.(views.length === 0 ? lend : undefined)
    return views
  })
}
