// What prompts share, without any tokens.
//
// A strand is an endless run of made-up text that branches off another at some position. A prompt
// is a strand and a length: its text is that of the strand, back through the branches to position
// 0. A chat that only ever grows is one strand, however many rounds it has.
import { NumberColumn } from "../trace/column.ts";

/**
 * A stretch of a prompt and its reply, from the previous segment's end up to `end`. Two requests
 * with the same `content` have the same tokens from position 0 to the nearer of their two ends.
 */
export interface Segment {
  readonly content: number;
  readonly end: number;
}

/** The parent of a strand that starts at position 0. */
export const NO_STRAND = -1;

export class Strands {
  readonly #parents = new NumberColumn(NO_STRAND);
  readonly #starts = new NumberColumn();
  /** Prefix groups, which keep their text when a trace loops. */
  readonly #lasting = new NumberColumn();
  #count = 0;

  get count(): number {
    return this.#count;
  }

  /** A new strand that has the first `start` tokens of `parent`, and then its own. */
  branch(parent: number, start: number, lasting = false): number {
    while (parent !== NO_STRAND && this.#starts.get(parent) >= start) {
      parent = this.#parents.get(parent);
    }
    this.#parents.set(this.#count, parent);
    this.#starts.set(this.#count, start);
    this.#lasting.set(this.#count, Number(lasting));
    return this.#count++;
  }

  /** The first `tokens` of a strand, as they are on a given pass through the trace. */
  segments(strand: number, tokens: number, pass: number): Segment[] {
    let depth = 0;
    for (let at = strand; at !== NO_STRAND; at = this.#parents.get(at)) depth++;
    const segments = new Array<Segment>(depth);
    for (let end = tokens; depth > 0; strand = this.#parents.get(strand)) {
      const isFresh = pass > 0 && this.#lasting.get(strand) === 0;
      segments[--depth] = { content: isFresh ? strand + pass * this.#count : strand, end };
      end = this.#starts.get(strand);
    }
    return segments;
  }
}
