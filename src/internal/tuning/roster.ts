/** An item's place in a roster. */
export class Place<A> {
  readonly item: A
  previous: Place<A> = this
  next: Place<A> = this

  constructor(item: A) {
    this.item = item
  }

  /** Takes the item out of its roster. Returns false if it had left already. */
  leave(): boolean {
    const { next, previous } = this
    previous.next = next
    next.previous = previous
    this.previous = this.next = this
    return next !== this
  }
}

/**
 * A set for items that come and go by the thousand. A `Set` links each table that it outgrows to the next, so once one
 * is in V8's old generation, every item that it ever holds is moved there too.
 *
 * The benchmark's row "A waiting route" shows what this buys, once a major collection has run: with a `Set` of the
 * running requests, each takes 1.7 times the CPU.
 */
export class Roster<A> {
  private readonly ends = new Place<A>(undefined as A)

  add(item: A): Place<A> {
    const { ends } = this
    const place = new Place(item)
    place.previous = ends.previous
    place.next = ends
    ends.previous = ends.previous.next = place
    return place
  }

  /** A copy, oldest first. */
  items(): Array<A> {
    const items: Array<A> = []
    for (let place = this.ends.next; place !== this.ends; place = place.next) items.push(place.item)
    return items
  }
}
