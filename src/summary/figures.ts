// Means, percentiles and rounding, as every output gives them.

/** Anything with a mean and percentiles, both NaN when it is empty. */
export interface Spread {
  readonly count: number;
  readonly mean: number;
  percentile(percent: number): number;
}

/** Sorts `values` in place. Percentiles interpolate linearly between the two nearest. */
export function spreadOf(values: Float64Array): Spread {
  values.sort();
  let sum = 0;
  for (let at = 0; at < values.length; at++) sum += values[at];
  return {
    count: values.length,
    mean: sum / values.length,
    percentile(percent: number): number {
      const rank = percent / 100 * (values.length - 1);
      const low = values[Math.floor(rank)];
      return low + (values[Math.ceil(rank)] - low) * (rank - Math.floor(rank));
    },
  };
}

/** The spread of `valueOf` over `rows`, without the negative values that mean "not known". */
export function spreadOver(rows: ArrayLike<number>, valueOf: (row: number) => number): Spread {
  const values = new Float64Array(rows.length);
  let count = 0;
  for (let at = 0; at < rows.length; at++) {
    const value = valueOf(rows[at]);
    if (value >= 0) values[count++] = value;
  }
  return spreadOf(values.subarray(0, count));
}

/** The numbers from 0 up to `count` that pass. */
export function rowsWhere(count: number, passes: (row: number) => boolean): Int32Array {
  const rows = new Int32Array(count);
  let kept = 0;
  for (let row = 0; row < count; row++) if (passes(row)) rows[kept++] = row;
  return rows.subarray(0, kept);
}

/** Rounds for output; null where there is no number. */
export function rounded(value: number, digits = 6): number | null {
  return Number.isFinite(value) ? Number(value.toFixed(digits)) : null;
}

/** Microseconds as milliseconds; null where there is no number. */
export function toMs(us: number): number | null {
  return rounded(us / 1000, 3);
}

export const STATISTICS = ["mean", "p50", "p90", "p95", "p99"] as const;

export type LatencyFigures<Name extends string> = {
  [Statistic in typeof STATISTICS[number] as `${Name}_${Statistic}_ms`]: number | null;
};

/** `name_mean_ms`, `name_p50_ms` and so on, from microseconds. */
export function latencyFigures<Name extends string>(name: Name, us: Spread): LatencyFigures<Name> {
  return Object.fromEntries(STATISTICS.map((statistic) => [
    `${name}_${statistic}_ms`,
    toMs(statistic === "mean" ? us.mean : us.percentile(Number(statistic.slice(1)))),
  ])) as LatencyFigures<Name>;
}
