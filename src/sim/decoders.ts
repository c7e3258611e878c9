import { Heap } from "../engine/heap.ts";
import type { InstanceConfig } from "../model/instance.ts";
import type { Footprint } from "./footprint.ts";
import type { Sequence } from "./sequence.ts";
import { SpanSums } from "./span_sums.ts";
import { Drafter } from "./speculation.ts";

/** The requests that decode, as the few sums from which a step follows in O(1). */
export class Decoders {
  /** The tokens that a request would have gained had it decoded in every step so far. */
  clock = 0;
  count = 0;
  /** By the clock at which each makes its last token, then by age. */
  readonly byLastTick = new Heap<Sequence>();
  /** By clock modulo the block size: how many of them start a new block at such a tick. */
  readonly newBlocks: Int32Array;
  readonly drafter: Drafter | undefined;
  /** Whether a step is one tick, and neither its time nor its blocks depend on a span. */
  readonly isPlain: boolean;
  /** For the layers that attend to a span, and for those that keep only one. */
  readonly attended: SpanSums | undefined;
  readonly kept: SpanSums | undefined;
  readonly #footprint: Footprint;
  /** Their computed tokens at clock 0, had they been decoding all along. */
  #originSum = 0;

  constructor({ blockTokens, latency, speculation }: InstanceConfig, footprint: Footprint) {
    this.newBlocks = new Int32Array(blockTokens);
    this.drafter = speculation && new Drafter(speculation);
    this.#footprint = footprint;
    this.attended = latency.local && new SpanSums(latency.local, blockTokens);
    this.kept = footprint.span && new SpanSums(footprint.span, blockTokens);
    this.isPlain = !this.drafter && !this.attended && !this.kept;
  }

  /** The tokens that they have computed, and how many of those the local layers attend to. */
  get context(): number {
    return this.#originSum + this.count * this.clock;
  }

  get seen(): number {
    return this.attended === undefined ? 0 : this.attended.seen;
  }

  /** The tokens that each gains in the next step. */
  get nextGain(): number {
    return this.drafter === undefined || this.count === 0 ? 1 : this.drafter.nextGain;
  }

  /** The blocks that the next step takes for them. */
  blocksFor(gain: number): number {
    const newBlocks: Int32Array = this.newBlocks;
    const period = newBlocks.length | 0;
    let phase = this.clock % period | 0;
    let blocks = 0;
    for (let tick = 0; tick < gain; tick++) {
      if (++phase === period) phase = 0;
      blocks = (blocks + newBlocks[phase]) | 0;
    }
    return this.isPlain ? blocks : blocks * this.#footprint.perBlock;
  }

  /** Gives each its tokens of a step, and returns the blocks that they no longer need after it. */
  step(gain: number): number {
    if (this.isPlain) {
      this.clock++;
      return 0;
    }
    if (this.count > 0) this.drafter?.verify(this.count);
    let passed = 0;
    for (let tick = 0; tick < gain; tick++) {
      this.clock++;
      this.attended?.tick(this.clock);
      if (this.kept) passed += this.kept.tick(this.clock);
    }
    return passed * this.#footprint.localWeight;
  }

  /** How many further steps are sure to pass with nobody short of blocks, or done before the last. */
  safeSteps(available: number): number {
    // A decoder starts one block in as many ticks as a block has tokens.
    const blocksEach = Math.floor(available / (this.count * this.#footprint.perBlock));
    const roomTicks = blocksEach * this.newBlocks.length;
    const lastTicks = this.byLastTick.firstKey - this.clock;
    if (this.drafter === undefined) return Math.min(lastTicks, roomTicks);
    return Math.min(this.drafter.stepsTo(lastTicks), this.drafter.stepsTo(roomTicks + 1) - 1);
  }

  add(sequence: Sequence): void {
    const lastTick = sequence.promptClock + sequence.outputTokens - sequence.generated;
    this.byLastTick.push(sequence, lastTick, sequence.admission);
    this.#tally(sequence, 1);
    if (this.isPlain) return;
    this.attended?.add(sequence, this.clock);
    this.kept?.add(sequence, this.clock);
  }

  remove(sequence: Sequence): void {
    this.byLastTick.remove(sequence);
    this.#tally(sequence, -1);
    if (this.isPlain) return;
    this.attended?.remove(sequence, this.clock);
    this.kept?.remove(sequence, this.clock);
  }

  #tally(sequence: Sequence, sign: number): void {
    const origin = sequence.computedAt(0);
    const newBlocks: Int32Array = this.newBlocks;
    const period = newBlocks.length | 0;
    this.count += sign;
    this.#originSum += sign * origin;
    // Tick t starts a block if the slots before it, origin + lookahead + t - 1, fill whole blocks.
    const phase = (1 - origin - this.#footprint.lookahead) % period | 0;
    newBlocks[phase < 0 ? phase + period : phase] += sign | 0;
  }
}
