import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import { groupRows, sentRows } from "./run.ts";

const MOST_BINS = 200;
const LEAST_BINS = 10;

/** A run cut into equal spans of time, from its first request's start to its last one's end. */
export class TimeBins {
  readonly outcomes: Outcomes;
  readonly count: number;
  /** The middle of each bin. */
  readonly timesS: number[];
  /** By bin, the requests that were sent in it, and those of them that completed. */
  readonly sent: number[][];
  readonly completed: number[][];
  readonly #sent: Int32Array;
  readonly #originUs: number;
  readonly #widthUs: number;

  constructor(outcomes: Outcomes) {
    const { sentUs, fate } = this.outcomes = outcomes;
    const sent = this.#sent = sentRows(outcomes);
    this.#originUs = sent.reduce((us, row) => Math.min(us, sentUs.get(row)), Infinity);
    const endUs = sent.reduce((us, row) => Math.max(us, this.endUs(row)), 0);
    // More requests give both more bins and more in each.
    this.count = Math.max(LEAST_BINS, Math.min(MOST_BINS, Math.round(Math.sqrt(sent.length))));
    this.#widthUs = Math.max(1, endUs - this.#originUs) / this.count;
    this.timesS = Array.from({ length: this.count }, (_, bin) => (bin + 0.5) * this.#widthUs / 1e6);
    this.sent = groupRows(sent, this.count, (row) => this.#bin(sentUs.get(row)));
    this.completed = this.sent.map((rows) => rows.filter((row) => fate.get(row) === COMPLETED));
  }

  endUs(row: number): number {
    return this.outcomes.sentUs.get(row) + this.outcomes.e2eUs.get(row);
  }

  /** Per second, the sum of each sent request's amount, spread evenly over its span of time. */
  rate(of: (row: number) => [amount: number, fromUs: number, toUs?: number]): number[] {
    const sums = new Array<number>(this.count).fill(0);
    for (const row of this.#sent) {
      const [amount, fromUs, toUs = fromUs] = of(row);
      const [first, last] = [this.#bin(fromUs), this.#bin(toUs)];
      if (first >= last) sums[last] += amount;
      for (let bin = first; first < last && bin <= last; bin++) {
        const startUs = this.#originUs + bin * this.#widthUs;
        const insideUs = Math.min(toUs, startUs + this.#widthUs) - Math.max(fromUs, startUs);
        sums[bin] += amount * insideUs / (toUs - fromUs);
      }
    }
    return sums.map((sum) => sum / this.#widthUs * 1e6);
  }

  #bin(us: number): number {
    return Math.max(0, Math.min(this.count - 1, Math.floor((us - this.#originUs) / this.#widthUs)));
  }
}
