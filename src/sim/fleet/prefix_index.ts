import type { BlockCache } from "../block_cache.ts";
import type { Job } from "../sequence.ts";

/** Which instances have any of each content, so that a router need not ask them all. */
export class PrefixIndex {
  /** An instance stands in a list once for each of its caches that has the content. */
  readonly #holders = new Map<number, number[]>();
  readonly #ceilings: Float64Array;
  readonly #blockTokens: number;

  /** @param caches By instance. They must be empty, and may be in several indexes. */
  constructor(caches: readonly (readonly BlockCache[])[]) {
    this.#ceilings = new Float64Array(caches.length);
    this.#blockTokens = caches[0][0].blockTokens;
    caches.forEach((own, instance) => {
      for (const cache of own) {
        const tellOthers = cache.onContent;
        cache.onContent = (content, isHere) => {
          tellOthers?.(content, isHere);
          if (isHere) this.#add(content, instance);
          else this.#delete(content, instance);
        };
      }
    });
  }

  /** By instance: the largest share of the prompt that it can have. Good until the next call. */
  ceilings({ segments, promptTokens }: Job): Float64Array {
    const ceilings = this.#ceilings;
    ceilings.fill(0);
    for (let at = 0; at < segments.length; at++) {
      const holders = this.#holders.get(segments[at].content);
      if (holders === undefined) continue;
      const tokens = Math.min(segments[at].end, promptTokens - 1);
      const share = (tokens - tokens % this.#blockTokens) / promptTokens;
      for (let holder = 0; holder < holders.length; holder++) {
        ceilings[holders[holder] | 0] = +share;
      }
    }
    return ceilings;
  }

  #add(content: number, instance: number): void {
    const holders = this.#holders.get(content);
    if (holders) holders.push(instance);
    else this.#holders.set(content, [instance]);
  }

  #delete(content: number, instance: number): void {
    const holders = this.#holders.get(content)!;
    if (holders.length === 1) return void this.#holders.delete(content);
    holders[holders.indexOf(instance)] = holders[holders.length - 1];
    holders.pop();
  }
}
