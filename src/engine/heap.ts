/** Something that can stand in one {@link Heap} at a time. The heap owns this field. */
export class HeapItem {
  /** -1 while it is in none. */
  heapSlot = -1;
}

/** A min-heap by key, then by tie, from which any item can be removed. */
export class Heap<T extends HeapItem> {
  readonly #items: T[] = [];
  /** The key and the tie of each slot, side by side, so that sifting reads no item. */
  #order = new Float64Array(64);

  get size(): number {
    return this.#items.length;
  }

  /** In no particular order. */
  get items(): readonly T[] {
    return this.#items;
  }

  /** The least key, or Infinity. */
  get firstKey(): number {
    return this.#items.length > 0 ? this.#order[0] : Infinity;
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
    this.#settle(item, key, tie, this.#items.push(item) - 1);
  }

  pop(): T {
    const first = this.#items[0];
    this.remove(first);
    return first;
  }

  remove(item: T): void {
    const last = this.#items.pop()!;
    const at = 2 * this.#items.length;
    if (last !== item) this.#settle(last, this.#order[at], this.#order[at + 1], item.heapSlot);
    item.heapSlot = -1;
  }

  /** Gives an item of this heap a new key. */
  move(item: T, key: number): void {
    this.#settle(item, key, this.tieOf(item), item.heapSlot);
  }

  /** Puts `item` in the hole at `slot`, moving the hole up or down to where it belongs. */
  #settle(item: T, key: number, tie: number, slot: number): void {
    const order = this.#order;
    // The bit operations tell an ahead-of-time compiler that slots are integers.
    const length = this.#items.length | 0;
    slot |= 0;
    while (slot > 0 && !precedes(order, (slot - 1) >> 1, key, tie)) {
      slot = this.#fill(slot, (slot - 1) >> 1);
    }
    for (let child = slot << 1 | 1; child < length; child = slot << 1 | 1) {
      const right = child + 1;
      if (right < length && precedes(order, right, order[child << 1], order[child << 1 | 1])) {
        child++;
      }
      if (!precedes(order, child, key, tie)) break;
      slot = this.#fill(slot, child);
    }
    (this.#items[slot] = item).heapSlot = slot;
    order[slot << 1] = key;
    order[slot << 1 | 1] = tie;
  }

  /** Fills a hole from another slot, which becomes the hole. */
  #fill(hole: number, from: number): number {
    (this.#items[hole] = this.#items[from]).heapSlot = hole;
    this.#order[hole << 1] = this.#order[from << 1];
    this.#order[hole << 1 | 1] = this.#order[from << 1 | 1];
    return from;
  }
}

function precedes(order: Float64Array, slot: number, key: number, tie: number): boolean {
  return order[slot << 1] < key || (order[slot << 1] === key && order[slot << 1 | 1] < tie);
}
