import type { Segment } from "../workload/content.ts";
import { BlockCache, Holding } from "./block_cache.ts";

/** Keeps the prompts that it is shown: the least recently shown go first, tail before head. */
export class PrefixStore extends BlockCache {
  /**
   * Keeps the first `blocks` of `segments`, or as many as there is room for beside what is held.
   * @param checkpoint Further blocks that go with them, if any of them is new.
   */
  keep(segments: readonly Segment[], blocks: number, checkpoint = 0): void {
    const holding = this.hold(segments, blocks);
    const fresh = Math.min(blocks - holding.blocks, this.available);
    this.allocate(fresh);
    this.publish(holding, holding.blocks + fresh);
    if (fresh > 0 && checkpoint > 0) {
      const kept = Math.min(checkpoint, this.available);
      this.allocate(kept);
      this.retain(kept);
    }
    this.release(holding);
  }

  /** Holds what it has of the first `blocks`, until that is released. */
  hold(segments: readonly Segment[], blocks: number): Holding {
    const holding = new Holding(segments);
    this.reuse(holding, this.lookUp(segments, blocks));
    return holding;
  }
}
