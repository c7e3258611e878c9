// A `Set` keeps this order too, but reaching its first item means stepping over every deleted one:
// with 100,000 items that took a third of a millisecond for each request.

interface Link<T> {
  readonly item: T;
  older: Link<T> | undefined;
  newer: Link<T> | undefined;
}

/** Distinct items from oldest to newest. Every operation takes constant time. */
export class AgeOrder<T> {
  readonly #links = new Map<T, Link<T>>();
  #oldest: Link<T> | undefined;
  #newest: Link<T> | undefined;

  get size(): number {
    return this.#links.size;
  }

  get oldest(): T | undefined {
    return this.#oldest?.item;
  }

  /** Oldest first. The item at hand may be deleted on the way. */
  *[Symbol.iterator](): Generator<T> {
    for (let link = this.#oldest; link; link = link.newer) yield link.item;
  }

  has(item: T): boolean {
    return this.#links.has(item);
  }

  /** Makes an item the newest, whether or not it was there. */
  add(item: T): void {
    this.delete(item);
    const link = { item, older: this.#newest, newer: undefined };
    if (this.#newest) this.#newest.newer = link;
    else this.#oldest = link;
    this.#newest = link;
    this.#links.set(item, link);
  }

  delete(item: T): void {
    const link = this.#links.get(item);
    if (!link) return;
    this.#links.delete(item);
    if (link.older) link.older.newer = link.newer;
    else this.#oldest = link.newer;
    if (link.newer) link.newer.older = link.older;
    else this.#newest = link.older;
  }
}
