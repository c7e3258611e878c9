// How much of the KV cache a request takes, by the kinds of layer that its model has.
import type { InstanceConfig } from "../model/instance.ts";
import { localTokens, type Span } from "../model/latency.ts";

/** Amounts are multiples of one over this, so that adding and subtracting them is exact. */
const GRAIN = 256;

/**
 * Amounts are in blocks of the layers that keep every token, which are what the cache shares and
 * reuses. A model without such layers is given a sliver of one, to stand for what it has cached.
 */
export class Footprint {
  /** The size of one of the configuration's blocks, and of the whole cache. */
  readonly scale: number;
  readonly total: number;
  /** What a further block of tokens takes, and how much of that the local layers give back. */
  readonly perBlock: number;
  readonly localWeight: number;
  readonly span: Span | undefined;
  /** Slots that are kept free for drafts. */
  readonly lookahead: number;
  readonly #blockTokens: number;
  readonly #state: number;
  readonly #hitBlocks: number;
  /** The most blocks that the local layers need in one step. */
  readonly #mostLocal: number;
  /** Accepted drafts can run this far past the end of a reply. */
  readonly #overshoot: number;

  constructor(config: InstanceConfig) {
    const { blockTokens, cacheLayout: layout, speculation } = config;
    this.scale = layout?.keepsAll === false ? GRAIN : 1;
    this.total = config.kvBlocks * this.scale;
    this.span = layout?.local;
    this.localWeight = this.scale > 1
      ? (this.span ? GRAIN - 1 : 0)
      : Math.ceil((layout?.local?.weight ?? 0) * GRAIN) / GRAIN;
    this.perBlock = 1 + this.localWeight;
    this.lookahead = speculation?.drafts ?? 0;
    this.#blockTokens = blockTokens;
    this.#state = (layout?.stateBlocks ?? 0) * this.scale;
    this.#hitBlocks = Math.ceil((layout?.hitTokens ?? blockTokens) / blockTokens);
    const reach = (this.span?.tokens ?? 0) + config.maxBatchedTokens + this.lookahead;
    this.#mostLocal = Math.ceil(reach / blockTokens) + 1;
    this.#overshoot = Math.ceil(speculation?.acceptanceLength ?? 1) - 1;
  }

  /** In a step that takes a request from `before` computed tokens to `after`. */
  during(before: number, after: number): number {
    const blocks = this.#blocksOf(after);
    if (this.span === undefined) return this.#state === 0 ? blocks : blocks + this.#state;
    return blocks + this.#state + this.localWeight * (blocks - this.#passed(this.span, before));
  }

  /** The most that any step takes on the way from `before` to `after`. */
  peak(before: number, after: number): number {
    const blocks = this.#blocksOf(after);
    if (this.span === undefined) return this.#state === 0 ? blocks : blocks + this.#state;
    const local = Math.min(blocks - this.#passed(this.span, before), this.#mostLocal);
    return blocks + this.#state + this.localWeight * local;
  }

  /** The window and the state that it takes to go on from `tokens`. */
  checkpoint(tokens: number): number {
    if (this.span === undefined) return this.#state;
    const local = Math.ceil(tokens / this.#blockTokens) - this.#passed(this.span, tokens);
    return this.#state + this.localWeight * local;
  }

  /** How many of `found` cached blocks every kind of layer can go on from. */
  usable(found: number): number {
    return this.#hitBlocks === 1 ? found : found - found % this.#hitBlocks;
  }

  /** Whether a request that computes this many tokens fits, with the cache to itself. */
  fits(tokens: number): boolean {
    return this.peak(0, tokens + this.#overshoot) <= this.total;
  }

  #blocksOf(tokens: number): number {
    return Math.ceil((+tokens + +this.lookahead) / +this.#blockTokens) | 0;
  }

  /** Whole blocks that the local layers no longer see. */
  #passed(span: Span, computed: number): number {
    return Math.floor((computed - localTokens(span, computed)) / this.#blockTokens);
  }
}
