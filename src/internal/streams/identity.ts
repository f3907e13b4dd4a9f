import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"

/**
 * Makes the instances of a class equal only to themselves. Effect hashes an error when it merges two failures, and
 * would otherwise follow a body, a request or a response in it through the whole connection, and throw.
 */
export const compareByIdentity = (type: { readonly prototype: object }): void => {
  Object.defineProperties(type.prototype, {
    [Hash.symbol]: {
      value(this: object): number {
        return Hash.random(this)
      }
    },
    [Equal.symbol]: {
      value(this: object, that: unknown): boolean {
        return this === that
      }
    }
  })
}
