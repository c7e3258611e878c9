// One latency, simulated against real, under the keys and grades of BLIS's report.
import { rounded, spreadOf } from "../../summary/figures.ts";

export const COMPARED = ["mean", "median", "p50", "p90", "p95", "p99"] as const;
type Statistic = typeof COMPARED[number];

export interface Comparison {
  /** Microseconds. An error is simulated less real; a percent error is its size, as a share. */
  readonly workload_level: Record<
    `${"real" | "sim"}_${Statistic}` | `${Statistic}_${"error" | "percent_error"}`,
    number
  >;
  readonly request_level: {
    readonly mape: number;
    readonly pearson_r: number;
    readonly bias_direction: "over-predict" | "under-predict" | "neutral";
    readonly quality: "excellent" | "good" | "fair" | "poor";
  };
  readonly count: number;
}

/** Each grade needs a MAPE below its first number and a correlation above its second. */
const GRADES = [["excellent", 0.1, 0.95], ["good", 0.2, 0.85], ["fair", 0.35, 0.7]] as const;

/** There must be at least one pair. */
export function compare(real: Float64Array, sim: Float64Array): Comparison {
  const spreads = [spreadOf(real.slice()), spreadOf(sim.slice())];
  const figures = COMPARED.flatMap((name) => {
    const percent = name === "median" ? 50 : Number(name.slice(1));
    const [was, got] = spreads.map((s) => name === "mean" ? s.mean : s.percentile(percent));
    return [
      [`real_${name}`, rounded(was, 3)],
      [`sim_${name}`, rounded(got, 3)],
      [`${name}_error`, rounded(got - was, 3)],
      [`${name}_percent_error`, rounded(Math.abs(got - was) / was) ?? 0],
    ];
  });
  const [realMean, simMean] = spreads.map(({ mean }) => mean);
  const sums = { error: 0, errors: 0, product: 0, real: 0, sim: 0 };
  real.forEach((was, at) => {
    sums.product += (was - realMean) * (sim[at] - simMean);
    sums.real += (was - realMean) ** 2;
    sums.sim += (sim[at] - simMean) ** 2;
    if (was === 0) return;
    sums.error += Math.abs(sim[at] - was) / was;
    sums.errors++;
  });
  const mape = rounded(sums.error / sums.errors) ?? 0;
  const r = real.length < 3 ? 0 : rounded(sums.product / Math.sqrt(sums.real * sums.sim)) ?? 0;
  const bias = Math.sign(simMean - realMean);
  return {
    workload_level: Object.fromEntries(figures),
    request_level: {
      mape,
      pearson_r: r,
      bias_direction: bias > 0 ? "over-predict" : bias < 0 ? "under-predict" : "neutral",
      quality: GRADES.find(([, most, least]) => mape < most && r > least)?.[0] ?? "poor",
    },
    count: real.length,
  };
}

/** Simulated over real, less 1. */
export function signedError({ workload_level: level }: Comparison, name: Statistic): number {
  return Math.sign(level[`${name}_error`]) * level[`${name}_percent_error`];
}
