/** Values below 2^14 have a bucket each; larger ones keep their top 14 bits, so 0.01 % or better. */
const EXACT = 0x4000;
const PAGE = 0x2000;
const LARGEST = 0xffffffff;

/** Counts whole microseconds. Its mean is exact. */
export class Histogram {
  /** One for each power of two, made when first needed. */
  readonly #pages: (Float64Array | undefined)[] = new Array(19).fill(undefined);
  readonly #pageCounts = new Float64Array(19);
  #count = 0;
  #sum = 0;

  get count(): number {
    return this.#count;
  }

  get mean(): number {
    return this.#sum / this.#count;
  }

  add(value: number, weight = 1): void {
    const bounded = boundedOf(value);
    const shift = shiftOf(bounded);
    this.#pageOf(shift)[bucketOf(bounded, shift)] += weight;
    this.#pageCounts[shift] += weight;
    this.#count += weight;
    this.#sum += value * weight;
  }

  /** Adds the first `length` values. The weight of each is the sum of the `changes` up to it. */
  addRun(values: Float64Array, changes: Int32Array, length: number): void {
    let count = +this.#count;
    let sum = +this.#sum;
    let weight = 0;
    // Neighbours are nearly always on one page, so its count is brought up to date on leaving it.
    let shift = 0;
    let countBefore = count;
    let page: Float64Array = this.#pageOf(0);
    for (let at = 0; at < length; at++) {
      weight = (weight + changes[at]) | 0;
      if (weight <= 0) continue;
      const value = +values[at];
      const bounded = boundedOf(value);
      if (shiftOf(bounded) !== shift) {
        this.#pageCounts[shift] += count - countBefore;
        countBefore = count;
        page = this.#pageOf(shift = shiftOf(bounded));
      }
      const bucket = bucketOf(bounded, shift);
      page[bucket] = +page[bucket] + weight;
      count += weight;
      sum += value * weight;
    }
    this.#pageCounts[shift] += count - countBefore;
    this.#count = count;
    this.#sum = sum;
  }

  #pageOf(shift: number): Float64Array {
    return this.#pages[shift] ??= new Float64Array(shift === 0 ? EXACT : PAGE);
  }

  /** Interpolates linearly between the two nearest values. NaN when empty. */
  percentile(percent: number): number {
    const rank = percent / 100 * (this.#count - 1);
    const low = this.#valueAt(Math.floor(rank));
    return low + (this.#valueAt(Math.ceil(rank)) - low) * (rank - Math.floor(rank));
  }

  /** The mean and the count of each span of values that is no wider than a share of its least. */
  coarsened(width: number): [value: number, count: number][] {
    const spans: [sum: number, count: number][] = [];
    let endValue = -1;
    this.#pages.forEach((page, shift) =>
      page?.forEach((count, at) => {
        if (count === 0) return;
        const value = valueOf(shift, at);
        if (value > endValue) {
          endValue = value * (1 + width);
          spans.push([0, 0]);
        }
        spans[spans.length - 1][0] += value * count;
        spans[spans.length - 1][1] += count;
      })
    );
    // Buckets round their values, and the mean must stay exact.
    const scale = this.#sum / spans.reduce((total, [sum]) => total + sum, 0) || 1;
    return spans.map(([sum, count]) => [sum * scale / count, count]);
  }

  /** Quick, since a status page reads it while requests are sent. */
  #valueAt(rank: number): number {
    if (!(rank >= 0 && rank < this.#count)) return NaN;
    let shift = 0;
    for (; rank >= this.#pageCounts[shift]; shift++) rank -= this.#pageCounts[shift];
    const page = this.#pages[shift]!;
    let at = 0;
    for (; rank >= page[at]; at++) rank -= page[at];
    return valueOf(shift, at);
  }
}

function boundedOf(value: number): number {
  return (value <= 0 ? 0 : value < LARGEST ? value + 0.5 : LARGEST) >>> 0;
}

/** The page of a value, which is how many of its bits are dropped. */
function shiftOf(bounded: number): number {
  return bounded < EXACT ? 0 : (18 - Math.clz32(bounded)) | 0;
}

function bucketOf(bounded: number, shift: number): number {
  return (shift === 0 ? bounded : (bounded >>> shift) - PAGE) | 0;
}

/** The middle of a bucket. */
function valueOf(shift: number, at: number): number {
  return shift === 0 ? at : (at + PAGE + 0.5) * 2 ** shift - 0.5;
}
