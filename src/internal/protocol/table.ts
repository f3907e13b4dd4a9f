// What one direction of a connection goes through. Requests flow in one and responses in the other, so a server reads
// the first and writes the second, and a client does the reverse. docs/architecture.md draws this table.

export type State =
  /** Between messages. */
  | "Idle"
  /** A request's head has passed, and its body waits for a 100. */
  | "Withheld"
  | "Body"
  /** The message is whole, and waits for the other direction. */
  | "Done"
  /** Another protocol has the connection. */
  | "Tunnel"
  | "Closed"

export type Event = "head" | "expect" | "continue" | "end" | "next" | "switch" | "close"

/** An event that a state does not list leaves it as it is. */
export const TABLE: Readonly<Record<State, Readonly<Partial<Record<Event, State>>>>> = {
  Idle: { head: "Body", expect: "Withheld", close: "Closed" },
  Withheld: { continue: "Body", end: "Done", switch: "Tunnel", close: "Closed" },
  Body: { end: "Done", switch: "Tunnel", close: "Closed" },
  Done: { next: "Idle", switch: "Tunnel", close: "Closed" },
  Tunnel: { close: "Closed" },
  Closed: {}
}
