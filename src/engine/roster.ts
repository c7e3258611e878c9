/** Something that can stand in one {@link Roster} at a time. The roster owns this field. */
export interface RosterItem {
  rosterSlot: number;
}

/**
 * An unordered set for members that come and go all the time. A built-in Set links each outgrown
 * table to the next, which keeps every former member alive until a full collection.
 */
export class Roster<T extends RosterItem> {
  /** For others to read. */
  size = 0;
  readonly #items: T[] = [];

  get items(): readonly T[] {
    return this.#items;
  }

  add(item: T): void {
    this.#items.push(item);
    item.rosterSlot = this.size++;
  }

  /** Removes a member. */
  delete(item: T): void {
    const last = this.#items.pop()!;
    const slot = item.rosterSlot | 0;
    if (slot < --this.size) (this.#items[slot] = last).rosterSlot = slot;
  }
}
