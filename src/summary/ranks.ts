// Exact percentiles of very many values, with no copy of them and no sort of them all. One pass
// counts the values into buckets, and a second sorts only the buckets that hold a wanted rank.
import type { Spread } from "./figures.ts";

/** Each power of two is cut into 2^7 buckets. */
const FINE_BITS = 7;
const BUCKETS = 33 << FINE_BITS;
/** Asked for together, so that they share the second pass. */
const USUAL_PERCENTS = [50, 90, 95, 99];

/** Rises with the value. */
function bucketOf(value: number): number {
  if (value >= 2 ** 31) return BUCKETS - 1;
  const whole = value | 0;
  const shift = Math.max(0, 31 - FINE_BITS - Math.clz32(whole));
  return (shift << FINE_BITS) + (whole >> shift);
}

/**
 * The spread of `valueOf` over the rows from 0 up to `rows`, without the negative values that mean
 * "not known". The values must not change while it is in use.
 */
export function spreadOfRows(rows: number, valueOf: (row: number) => number): Spread {
  const counts = new Int32Array(BUCKETS);
  let [count, sum, least, most] = [0, 0, Infinity, -Infinity];
  for (let row = 0; row < rows; row++) {
    const value = valueOf(row);
    if (!(value >= 0)) continue;
    counts[bucketOf(value)]++;
    count++;
    sum += value;
    if (value < least) least = value;
    if (value > most) most = value;
  }
  const sorted = new Array<Float64Array | undefined>(BUCKETS).fill(undefined);
  const placeOf = (rank: number): [bucket: number, at: number] => {
    let bucket = 0;
    for (; rank >= counts[bucket]; bucket++) rank -= counts[bucket];
    return [bucket, rank];
  };
  const ranksOf = (percent: number): number[] => {
    const rank = percent / 100 * (count - 1);
    return [Math.floor(rank), Math.ceil(rank), rank - Math.floor(rank)];
  };
  const gather = (percents: number[]): void => {
    const ranks = percents.flatMap((percent) => ranksOf(percent).slice(0, 2));
    const buckets = new Set(ranks.map((rank) => placeOf(rank)[0]));
    const left = new Int32Array(BUCKETS);
    for (const bucket of buckets) sorted[bucket] = new Float64Array(left[bucket] = counts[bucket]);
    for (let row = 0; row < rows; row++) {
      const value = valueOf(row);
      if (!(value >= 0)) continue;
      const bucket = bucketOf(value);
      if (left[bucket] > 0) sorted[bucket]![--left[bucket]] = value;
    }
    for (const bucket of buckets) sorted[bucket]!.sort();
  };
  return {
    count,
    mean: sum / count,
    percentile(percent: number): number {
      if (count === 0 || least === most) return count === 0 ? NaN : least;
      const [lowRank, highRank, share] = ranksOf(percent);
      const places = [placeOf(lowRank), placeOf(highRank)];
      if (places.some(([bucket]) => !sorted[bucket])) gather([percent, ...USUAL_PERCENTS]);
      const [low, high] = places.map(([bucket, at]) => sorted[bucket]![at]);
      return low + (high - low) * share;
    },
  };
}
