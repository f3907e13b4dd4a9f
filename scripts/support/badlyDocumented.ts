/**
 * Breaks each rule of jsDocRules.ts once, so that scripts/reference.ts can show that it notices.
 *
 * @module Bad
 */
// fault: Bad lacks @since

// fault: Bad.bare lacks a description
// fault: Bad.bare lacks @category
// fault: Bad.bare lacks @since
export type bare = string

// fault: Bad.run lacks an example
// fault: Bad.run.options.quiet lacks a description
// fault: Bad.run.options.quiet lacks a default
// fault: `Bad.gone` does not exist
/**
 * Mentions `Bad.bare`, `Bad.gone` and {@link nowhere}.
 *
 * @category constructors
 * @since 0.1.0
 */
export const run = (options: { readonly quiet?: boolean }): boolean => options.quiet === true

// fault: Bad.dual lacks an example
/**
 * A function that is declared as a dual one is.
 *
 * @category constructors
 * @since 0.1.0
 */
export const dual: { (): void; (self: string): void } = () => {}

// fault: Bad.Budget.size lacks a default
/**
 * Options.
 *
 * @category options
 * @since 0.1.0
 */
export interface Budget {
  /** Bytes. */
  readonly size?: number
  /** Milliseconds. Default: 1. */
  readonly time?: number
}
