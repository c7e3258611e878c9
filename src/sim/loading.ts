// A request whose missing blocks are elsewhere waits for them without a slot or any budget.
import { Heap } from "../engine/heap.ts";
import { BLANK } from "../trace/record.ts";
import type { BlockCache } from "./block_cache.ts";
import type { Footprint } from "./footprint.ts";
import type { KvSource, Sequence } from "./sequence.ts";

export class Loads {
  /** By the time at which their blocks are there. */
  readonly underWay = new Heap<Sequence>();
  readonly #cache: BlockCache;
  readonly #footprint: Footprint;
  readonly #waiting: Heap<Sequence>;
  #serial = 0;

  constructor(cache: BlockCache, footprint: Footprint, waiting: Heap<Sequence>) {
    this.#cache = cache;
    this.#footprint = footprint;
    this.#waiting = waiting;
  }

  /**
   * Takes the first waiting request out of the queue, if its source has more than the `found`
   * blocks that the cache has just looked up. It takes blocks for its whole prompt at once: it
   * cannot be preempted, so several that each needed more could wait for each other for ever.
   */
  start(source: KvSource, found: number, nowUs: number): "needless" | "started" | "short" {
    const cache = this.#cache;
    const sequence = this.#waiting.first;
    const tokens = source.offer(sequence, found);
    if (tokens === BLANK) return "needless";
    let endUs = source.arrivalUs(sequence, found);
    if (endUs === BLANK) {
      const blocks = this.#footprint.peak(tokens, sequence.knownTokens);
      if (blocks - found + cache.foundFree > cache.available) return "short";
      cache.reuse(sequence.holding, found);
      cache.allocate(blocks - found);
      sequence.blocks = sequence.reservedBlocks = blocks;
      sequence.computed = tokens;
      sequence.loadedTokens = tokens - found * cache.blockTokens;
      endUs = source.read(sequence, found, tokens, nowUs);
    }
    if (sequence.scheduledUs === BLANK) sequence.transferUs += Math.max(0, endUs - nowUs);
    sequence.phase = "loading";
    this.underWay.push(this.#waiting.pop(), endUs, ++this.#serial);
    return "started";
  }

  /** Ends a load, done or not. Returns false if the request only waited for another's. */
  end(sequence: Sequence): boolean {
    this.underWay.remove(sequence);
    if (sequence.blocks === 0) return false;
    sequence.source!.close(sequence);
    return true;
  }
}
