// Apart from the request's class, so that importing `Http1Server` does not load Effect's server modules.
export const DETAILS: unique symbol = Symbol("details")
