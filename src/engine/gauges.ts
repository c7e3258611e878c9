// What the servers of a run were doing, over its course.

/** Of all instances together. What a server does not tell is null. */
export interface Gauges {
  /** Requests in a queue, a gateway's too. */
  readonly waiting: number | null;
  /** Requests in a batch. */
  readonly running: number | null;
  /** The mean share of the KV cache in use, from 0 to 1. */
  readonly kvUsage: number | null;
  /** Since the run began. */
  readonly preemptions: number | null;
}

export interface GaugeSample extends Gauges {
  readonly timeUs: number;
}

const MOST_SAMPLES = 256;
const FIRST_INTERVAL_US = 100_000;

/** Samples at even intervals, which double as the run goes on so that their number is bounded. */
export class GaugeSeries {
  #samples: GaugeSample[] = [];
  #latest: GaugeSample | undefined;
  #intervalUs = FIRST_INTERVAL_US;
  #dueUs = 0;

  /** An earlier sample only becomes {@link latest}, so a simulator need not take one. */
  get dueUs(): number {
    return this.#dueUs;
  }

  get samples(): readonly GaugeSample[] {
    return this.#samples;
  }

  get latest(): GaugeSample | undefined {
    return this.#latest;
  }

  add(timeUs: number, gauges: Gauges): void {
    this.#latest = { timeUs, ...gauges };
    if (timeUs < this.#dueUs) return;
    this.#samples.push(this.#latest);
    if (this.#samples.length > MOST_SAMPLES) {
      this.#samples = this.#samples.filter((_, at) => at % 2 === 0);
      this.#intervalUs = Math.max(2 * this.#intervalUs, Math.ceil(2 * timeUs / MOST_SAMPLES));
    }
    this.#dueUs = timeUs + this.#intervalUs;
  }
}
