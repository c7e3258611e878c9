/** Something that can stand in one {@link Heap} at a time. The heap owns these fields. */
export class HeapItem {
  heapKey = 0;
  heapTie = 0;
  heapSlot = -1;
}

/** A min-heap by key, then by tie, from which any item can be removed. */
export class Heap<T extends HeapItem> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  /** In no particular order. */
  get items(): readonly T[] {
    return this.#items;
  }

  /** The least key, or Infinity. */
  get firstKey(): number {
    return this.#items.length > 0 ? this.#items[0].heapKey : Infinity;
  }

  /** The least item of a heap that is not empty. */
  get first(): T {
    return this.#items[0];
  }

  has(item: T): boolean {
    return item.heapSlot >= 0 && this.#items[item.heapSlot] === item;
  }

  push(item: T, key: number, tie: number): void {
    item.heapKey = key;
    item.heapTie = tie;
    this.#settle(item, this.#items.push(item) - 1);
  }

  pop(): T {
    const first = this.#items[0];
    this.remove(first);
    return first;
  }

  remove(item: T): void {
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, item.heapSlot);
    item.heapSlot = -1;
  }

  /** Gives every item a new key. */
  rekey(keyOf: (item: T) => number): void {
    for (const item of this.#items.splice(0)) this.push(item, keyOf(item), item.heapTie);
  }

  /** Puts `item` in the hole at `slot`, moving the hole up or down to where it belongs. */
  #settle(item: T, slot: number): void {
    const items = this.#items;
    while (slot > 0 && precedes(item, items[(slot - 1) >> 1])) {
      (items[slot] = items[(slot - 1) >> 1]).heapSlot = slot;
      slot = (slot - 1) >> 1;
    }
    for (let child = 2 * slot + 1; child < items.length; child = 2 * slot + 1) {
      if (child + 1 < items.length && precedes(items[child + 1], items[child])) child++;
      if (!precedes(items[child], item)) break;
      (items[slot] = items[child]).heapSlot = slot;
      slot = child;
    }
    (items[slot] = item).heapSlot = slot;
  }
}

function precedes(a: HeapItem, b: HeapItem): boolean {
  return a.heapKey < b.heapKey || (a.heapKey === b.heapKey && a.heapTie < b.heapTie);
}
