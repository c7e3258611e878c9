/** Something that can stand in one {@link Roster} at a time. The roster owns this field. */
export interface RosterItem {
  rosterSlot: number;
}

/**
 * An unordered set for members that come and go all the time. A built-in Set links each outgrown
 * table to the next, which keeps every former member alive until a full collection.
 */
export class Roster<T extends RosterItem> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  get items(): readonly T[] {
    return this.#items;
  }

  add(item: T): void {
    item.rosterSlot = this.#items.push(item) - 1;
  }

  /** Removes a member. */
  delete(item: T): void {
    const last = this.#items.pop()!;
    if (last !== item) (this.#items[item.rosterSlot] = last).rosterSlot = item.rosterSlot;
  }
}
