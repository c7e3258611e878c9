/** A queue with constant-time operations, which `Array.shift` does not promise. */
export class Fifo<T> {
  #front: T[] = [];
  #back: T[] = [];

  get length(): number {
    return this.#front.length + this.#back.length;
  }

  push(item: T): void {
    this.#back.push(item);
  }

  /** Removes the oldest item, of which there must be one. */
  shift(): T {
    if (this.#front.length === 0) [this.#front, this.#back] = [this.#back.reverse(), this.#front];
    return this.#front.pop()!;
  }

  /** Replaces the newest item, of which there must be one. */
  updateLast(update: (last: T) => T): void {
    const items = this.#back.length > 0 ? this.#back : this.#front;
    const index = items === this.#back ? items.length - 1 : 0;
    items[index] = update(items[index]);
  }
}
