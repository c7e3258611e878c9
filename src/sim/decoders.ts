import { Heap } from "../engine/heap.ts";
import type { Sequence } from "./sequence.ts";

/** The requests that decode, as the few sums from which a step follows in O(1). */
export class Decoders<Owner> {
  /** By the step in which each makes its last token, then by age. */
  readonly byLastStep = new Heap<Sequence<Owner>>();
  /** By step number modulo the block size: how many of them start a new block in such a step. */
  readonly newBlocks: Int32Array;
  /** Their computed tokens at step 0, had they been decoding all along. */
  #originSum = 0;

  constructor(blockTokens: number) {
    this.newBlocks = new Int32Array(blockTokens);
  }

  get count(): number {
    return this.byLastStep.size;
  }

  /** The tokens that they have computed once `step` has been scheduled. */
  contextAt(step: number): number {
    return this.#originSum + this.count * step;
  }

  add(sequence: Sequence<Owner>): void {
    const lastStep = sequence.promptStep + sequence.job.outputTokens - sequence.generated;
    this.byLastStep.push(sequence, lastStep, sequence.admission);
    this.#tally(sequence, 1);
  }

  remove(sequence: Sequence<Owner>): void {
    this.byLastStep.remove(sequence);
    this.#tally(sequence, -1);
  }

  #tally(sequence: Sequence<Owner>, sign: number): void {
    const origin = sequence.computedAt(0);
    const period = this.newBlocks.length;
    this.#originSum += sign * origin;
    // Step s starts a block if the tokens before it, origin + s - 1, fill whole blocks.
    this.newBlocks[((1 - origin) % period + period) % period] += sign;
  }
}
