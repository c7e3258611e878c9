import { Heap, HeapItem } from "../engine/heap.ts";
import { localTokens, type Span } from "../model/latency.ts";
import type { Sequence } from "./sequence.ts";

/** A decoder, by the tokens that it would have computed at clock 0. */
class Mark extends HeapItem {
  readonly origin: number;

  constructor(origin: number) {
    super();
    this.origin = origin;
  }
}

/**
 * What the decoders see in layers with a sliding window or chunks. A tick costs O(1), but for the
 * decoders that fill their window or start a new chunk in it.
 */
export class SpanSums {
  /** The tokens that they see, in all. */
  seen = 0;
  /** By clock modulo the block size: how many full windows slide past a block then. */
  readonly sliding: Int32Array;
  readonly #span: Span;
  readonly #marks = new Map<Sequence, Mark>();
  /** Those that see one more with each tick, by the clock at which that ends. */
  readonly #growing = new Heap<Mark>();

  constructor(span: Span, blockTokens: number) {
    this.#span = span;
    this.sliding = new Int32Array(blockTokens);
  }

  /** How many see one more with each tick, and the next clock at which that changes for one. */
  get growing(): number {
    return this.#growing.size;
  }

  get changeClock(): number {
    return this.#growing.firstKey;
  }

  /** Moves on by `ticks`, all before {@link changeClock}. */
  skip(ticks: number): void {
    this.seen += ticks * this.#growing.size;
  }

  add(sequence: Sequence, clock: number): void {
    const mark = new Mark(sequence.computedAt(0));
    const seen = localTokens(this.#span, mark.origin + clock);
    this.#marks.set(sequence, mark);
    this.seen += seen;
    if (seen < this.#span.tokens) this.#growing.push(mark, clock + this.#span.tokens - seen, 0);
    else this.#tallySliding(mark, 1);
  }

  remove(sequence: Sequence, clock: number): void {
    const mark = this.#marks.get(sequence)!;
    this.#marks.delete(sequence);
    this.seen -= localTokens(this.#span, mark.origin + clock);
    if (this.#growing.has(mark)) this.#growing.remove(mark);
    else this.#tallySliding(mark, -1);
  }

  /** Moves on by one token each, to `clock`. Returns how many blocks went out of sight. */
  tick(clock: number): number {
    const growing = this.#growing;
    const blockTokens = this.sliding.length;
    let passed = this.sliding[clock % blockTokens];
    this.seen += growing.size;
    while (growing.firstKey <= clock) {
      const { kind, tokens } = this.#span;
      if (kind === "window") {
        this.#tallySliding(growing.pop(), 1);
        continue;
      }
      const computed = growing.first.origin + clock;
      passed += Math.floor(computed / blockTokens) - Math.floor((computed - tokens) / blockTokens);
      this.seen -= tokens;
      growing.move(growing.first, clock + tokens);
    }
    return passed;
  }

  #tallySliding({ origin }: Mark, sign: number): void {
    const period = this.sliding.length;
    this.sliding[((this.#span.tokens - origin) % period + period) % period] += sign;
  }
}
