// Sockets in memory.
import { Effect, Queue } from "effect"
import { Socket } from "effect/socket"

export const socketOf = (
  pull: Socket.Reader["pull"],
  writeAll: (pieces: ReadonlyArray<any>) => Effect.Effect<unknown>
) =>
  Socket.make({
    reader: Effect.succeed({ pull, upgrade: Socket.SocketUpgradeError.unsupported }),
    writer: Effect.succeed({ write: () => Effect.void, writeAll: (pieces) => Effect.asVoid(writeAll(pieces)) })
  })

export const pair = Effect.fnUntraced(function* (capacity: number) {
  const queues = [yield* Queue.bounded<Uint8Array>(capacity), yield* Queue.bounded<Uint8Array>(capacity)]
  return queues.map((queue, i) => socketOf(Queue.takeAll(queue), (pieces) => Queue.offerAll(queues[1 - i], pieces)))
})
