import type { Histogram } from "../engine/histogram.ts";

/**
 * Turns step times into inter-token latencies without touching each request each step. A request
 * that completes is credited with the ticks in which it decoded; one that does not, with none.
 */
export class GapLog {
  /** The first `length` are in use. A hot loop may fill the rest itself, as {@link append} would. */
  gapsUs: Float64Array = new Float64Array(1024);
  length = 0;
  readonly #histogram: Histogram;
  /** Says the earliest tick that some request may still be credited with. */
  readonly #oldestInUse: () => number;
  /** By tick, the change in the number of credited requests. */
  #changes = new Int32Array(1025);
  #firstTick = 1;

  constructor(histogram: Histogram, oldestInUse: () => number) {
    this.#histogram = histogram;
    this.#oldestInUse = oldestInUse;
  }

  /** Records the gap before the token of the next tick of the decoders' clock, which starts at 1. */
  append(gapUs: number): void {
    if (this.length === this.gapsUs.length) this.#makeRoom();
    this.gapsUs[this.length++] = gapUs;
  }

  /** Counts the ticks after `afterTick`, up to and including `lastTick`, once. */
  credit(afterTick: number, lastTick: number): void {
    if (lastTick <= afterTick) return;
    this.#changes[afterTick + 1 - this.#firstTick]++;
    this.#changes[lastTick + 1 - this.#firstTick]--;
  }

  /** Moves what has been credited so far into the histogram. */
  flush(): void {
    this.#histogram.addRun(this.gapsUs, this.#changes, this.length);
    this.#changes.fill(0);
  }

  #makeRoom(): void {
    this.flush();
    const spent = Math.min(this.length, this.#oldestInUse() - this.#firstTick);
    this.gapsUs.copyWithin(0, spent);
    this.#firstTick += spent;
    this.length -= spent;
    if (this.length * 4 <= this.gapsUs.length) return;
    const larger = new Float64Array(this.gapsUs.length * 2);
    larger.set(this.gapsUs);
    this.gapsUs = larger;
    this.#changes = new Int32Array(larger.length + 1);
  }
}
