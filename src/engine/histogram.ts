/** Values below 2^14 have a bucket each; larger ones keep their top 14 bits, so 0.01 % or better. */
const EXACT = 2 ** 14;
const PAGE = EXACT / 2;
const LARGEST = 2 ** 32 - 1;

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
    const bounded = Math.min(Math.max(0, Math.round(value)), LARGEST);
    const shift = Math.max(0, 18 - Math.clz32(bounded));
    const page = this.#pages[shift] ??= new Float64Array(shift === 0 ? EXACT : PAGE);
    page[shift === 0 ? bounded : (bounded >>> shift) - PAGE] += weight;
    this.#pageCounts[shift] += weight;
    this.#count += weight;
    this.#sum += value * weight;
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

/** The middle of a bucket. */
function valueOf(shift: number, at: number): number {
  return shift === 0 ? at : (at + PAGE + 0.5) * 2 ** shift - 0.5;
}
