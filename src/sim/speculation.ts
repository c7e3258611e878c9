import type { InstanceConfig, Speculation } from "../model/instance.ts";

const WHOLE = 1_000_000;

/**
 * Speculative decoding at a given acceptance length. In a step every decoder gains the whole number
 * of tokens below it or the one above, and the fraction is carried, so that a step stays O(1).
 */
export class Drafter {
  /** As vLLM counts: one draft for each decoder in each step, of several tokens. */
  drafts = 0;
  draftTokens = 0;
  acceptedTokens = 0;
  readonly acceptedByPosition: number[];
  readonly #length: number;
  #carried = 0;

  constructor({ drafts, acceptanceLength }: Speculation) {
    this.acceptedByPosition = new Array(drafts).fill(0);
    this.#length = Math.round(acceptanceLength * WHOLE);
  }

  /** The tokens that each decoder gains in the next step. */
  get nextGain(): number {
    return Math.floor((this.#carried + this.#length) / WHOLE);
  }

  /** How many steps it takes to gain `tokens`. */
  stepsTo(tokens: number): number {
    return Math.max(0, Math.ceil((tokens * WHOLE - this.#carried) / this.#length));
  }

  /** Counts a step in which some requests decode, and returns the tokens that each gains. */
  verify(decoders: number): number {
    const gain = this.nextGain | 0;
    this.#carried += this.#length - gain * WHOLE;
    this.drafts += decoders;
    this.draftTokens += decoders * this.acceptedByPosition.length;
    this.acceptedTokens += decoders * (gain - 1);
    for (let at = 0; at < gain - 1; at++) this.acceptedByPosition[at] += decoders;
    return gain;
  }
}

/** The most requests in a batch. With speculation each must be sure of the budget for its drafts. */
export function slotsOf({ maxNumSeqs, maxBatchedTokens, speculation }: InstanceConfig): number {
  if (!speculation) return maxNumSeqs;
  return Math.min(maxNumSeqs, Math.floor(maxBatchedTokens / (1 + speculation.drafts)));
}
