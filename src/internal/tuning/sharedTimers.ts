// One timer for all the alarms that are due in the same distant second. It rings at the start of that second, and an
// alarm that is still wanted then sets a timer of its own.
//
// The benchmark's row for the idle connections of `NodeHttp1Server` shows what this buys: with a timer for each, an idle
// connection takes 18% more memory.

const MIN_SHARED_MILLIS = 5000

const SLOT_MILLIS = 1000

export interface Bell {
  ring(time: number): void
}

export interface Booking {
  cancel(bell: Bell): void
}

interface Slot extends Booking {
  readonly bells: Set<Bell>
}

interface Clock {
  now(): number
  after(millis: number, run: (time: number) => void): () => void
}

/** Books a shared timer that rings up to a second before `at`. Returns `undefined` if `at` is too near for that. */
export type Share = (bell: Bell, at: number) => Booking | undefined

export const sharing = <T extends Clock>(timers: T): T & { readonly share: Share } => {
  const slots = new Map<number, Slot>()

  const open = (start: number): Slot => {
    const bells = new Set<Bell>()
    const stop = timers.after(start - timers.now(), (time) => {
      slots.delete(start)
      for (const bell of bells) bell.ring(time)
    })
    const cancel = (bell: Bell): void => {
      if (!bells.delete(bell) || bells.size > 0) return
      stop()
      slots.delete(start)
    }
    const slot = { bells, cancel }
    slots.set(start, slot)
    return slot
  }

  const share: Share = (bell, at) => {
    if (at - timers.now() <= MIN_SHARED_MILLIS) return undefined
    const start = Math.floor(at / SLOT_MILLIS) * SLOT_MILLIS
    const slot = slots.get(start) ?? open(start)
    slot.bells.add(bell)
    return slot
  }

  return { ...timers, share }
}
