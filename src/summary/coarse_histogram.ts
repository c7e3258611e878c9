import type { Spread } from "./figures.ts";

/** Buckets are 1 % wide, so a percentile is within 0.5 %. */
const BUCKETS_PER_E = 100;
/** Up to 45 days of microseconds. */
const BUCKETS = 2900;

/** A spread of microseconds that is small, and quick enough to read while requests are sent. */
export class CoarseHistogram implements Spread {
  readonly #counts = new Float64Array(BUCKETS);
  #lowest = BUCKETS;
  #count = 0;
  #sum = 0;

  get count(): number {
    return this.#count;
  }

  /** Exact. */
  get mean(): number {
    return this.#sum / this.#count;
  }

  /** A negative value means "not known", and is left out. */
  add(us: number, weight = 1): void {
    if (us < 0) return;
    const bucket = Math.min(BUCKETS - 1, Math.round(Math.log1p(us) * BUCKETS_PER_E));
    this.#counts[bucket] += weight;
    this.#lowest = Math.min(this.#lowest, bucket);
    this.#count += weight;
    this.#sum += us * weight;
  }

  /** Interpolates linearly between the two nearest values. NaN when empty. */
  percentile(percent: number): number {
    if (this.#count === 0) return NaN;
    const rank = percent / 100 * (this.#count - 1);
    let bucket = this.#lowest;
    let seen = this.#counts[bucket];
    const valueAt = (wanted: number): number => {
      while (seen <= wanted) seen += this.#counts[++bucket];
      return Math.expm1(bucket / BUCKETS_PER_E);
    };
    const low = valueAt(Math.floor(rank));
    return low + (valueAt(Math.ceil(rank)) - low) * (rank - Math.floor(rank));
  }

  /** A copy, less what an `earlier` copy held. */
  since(earlier = EMPTY): CoarseHistogram {
    const rest = new CoarseHistogram();
    for (let bucket = this.#lowest; bucket < BUCKETS; bucket++) {
      rest.#counts[bucket] = this.#counts[bucket] - earlier.#counts[bucket];
    }
    rest.#lowest = this.#lowest;
    rest.#count = this.#count - earlier.#count;
    rest.#sum = this.#sum - earlier.#sum;
    return rest;
  }
}

const EMPTY = new CoarseHistogram();
