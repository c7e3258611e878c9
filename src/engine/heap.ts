/**
 * Something that can stand in one {@link Heap} at a time. The heap owns this field. It is a base
 * class so that the field has the same place in every kind of item.
 */
export class HeapItem {
  /** -1 while it is in none. */
  heapSlot = -1;
}

/** A min-heap by key, then by tie, from which any item can be removed. */
export class Heap<T extends HeapItem> {
  // These two are for others to read. As fields they cost least, and they are read most.
  size = 0;
  /** The least key, or Infinity. */
  firstKey: number = Infinity;
  readonly #items: T[] = [];
  /** The key and the tie of each slot, side by side, so that sifting reads no item. */
  #order = new Float64Array(64);

  /** In no particular order. */
  get items(): readonly T[] {
    return this.#items;
  }

  /** The least item of a heap that is not empty. */
  get first(): T {
    return this.#items[0];
  }

  has(item: T): boolean {
    return item.heapSlot >= 0 && this.#items[item.heapSlot] === item;
  }

  keyOf(item: T): number {
    return this.#order[2 * item.heapSlot];
  }

  tieOf(item: T): number {
    return this.#order[2 * item.heapSlot + 1];
  }

  push(item: T, key: number, tie: number): void {
    if (2 * this.#items.length === this.#order.length) {
      const larger = new Float64Array(2 * this.#order.length);
      larger.set(this.#order);
      this.#order = larger;
    }
    this.size = this.#items.push(item);
    if (this.size > 1) return this.#settle(item, key, tie, this.size - 1);
    item.heapSlot = 0;
    this.#order[0] = this.firstKey = key;
    this.#order[1] = tie;
  }

  pop(): T {
    const first = this.#items[0];
    this.remove(first);
    return first;
  }

  remove(item: T): void {
    const last = this.#items.pop()!;
    const at = 2 * --this.size;
    if (last !== item) this.#settle(last, this.#order[at], this.#order[at + 1], item.heapSlot);
    else if (at === 0) this.firstKey = Infinity;
    item.heapSlot = -1;
  }

  /** Gives an item of this heap a new key. */
  move(item: T, key: number): void {
    this.#settle(item, key, this.tieOf(item), item.heapSlot);
  }

  /**
   * Puts `item` in `hole`, moving the hole up or down to where it belongs. Both loops spell out
   * their move, because ahead-of-time code would not inline a shared method.
   */
  #settle(item: T, newKey: number, newTie: number, hole: number): void {
    const items = this.#items;
    const order = this.#order;
    const length = items.length | 0;
    const key = +newKey;
    const tie = +newTie;
    let slot = hole | 0;
    while (slot > 0) {
      const parent = (slot - 1) >> 1;
      if (precedes(order, parent, key, tie)) break;
      (items[slot] = items[parent]).heapSlot = slot;
      order[slot << 1] = order[parent << 1];
      order[slot << 1 | 1] = order[parent << 1 | 1];
      slot = parent;
    }
    for (let child = slot << 1 | 1; child < length; child = slot << 1 | 1) {
      const right = (child + 1) | 0;
      if (right < length && precedes(order, right, +order[child << 1], +order[child << 1 | 1])) {
        child = right;
      }
      if (!precedes(order, child, key, tie)) break;
      (items[slot] = items[child]).heapSlot = slot;
      order[slot << 1] = order[child << 1];
      order[slot << 1 | 1] = order[child << 1 | 1];
      slot = child;
    }
    (items[slot] = item).heapSlot = slot;
    order[slot << 1] = key;
    order[slot << 1 | 1] = tie;
    if (slot === 0 || hole === 0) this.firstKey = order[0];
  }
}

function precedes(order: Float64Array, slot: number, key: number, tie: number): boolean {
  const own = +order[slot << 1];
  return own < key || (own === key && +order[slot << 1 | 1] < tie);
}

/** `Math.min` for times, whose result need not be boxed anew. */
export function earlier(a: number, b: number): number {
  return a < b ? a : b;
}
