// The output of a sweep. Its keys are a contract: add, but never rename or remove.
import type { Shard } from "../../engine/scenario.ts";
import type { SearchKind } from "./job.ts";
import type { Measurement } from "./measurement.ts";

export const SWEEP_FORMAT = "replay-sweep";
export const SWEEP_VERSION = 1;

export interface Point extends Measurement {
  /** The load, or the number of instances. Null in a grid without a search. */
  readonly value: number | null;
  /** Null without SLOs. */
  readonly passed: boolean | null;
  /** Why it failed. */
  readonly shortfall: string | null;
}

/** One combination of the varied flags. */
export interface CellResult {
  /** Its place in the whole grid. */
  readonly index: number;
  readonly settings: Record<string, string>;
  /**
   * `found`: the answer passes, and a slightly harder point fails. `at_limit`: nothing failed up to
   * the end of the range. `none`: nothing passed. `measured`: a grid's single run. `stopped`: cut
   * short.
   */
  readonly status: "found" | "at_limit" | "none" | "measured" | "stopped";
  readonly answer: number | null;
  /** The `value` at which the curve of latency against throughput bends most. */
  readonly knee: number | null;
  readonly message: string;
  /** By rising `value`. */
  readonly points: readonly Point[];
}

export interface SweepResult {
  readonly format: typeof SWEEP_FORMAT;
  readonly version: number;
  /** `run` is the same for all the shards of one sweep. */
  readonly shard?: Shard & { readonly run: string };
  /** After a partial merge: what is lacking. */
  readonly gaps?: readonly string[];
  readonly trace: string;
  readonly target: "simulator" | "live";
  readonly search: SearchKind | null;
  readonly attainment: number;
  /** That of the only result; null in a grid. */
  readonly answer: number | null;
  readonly results: readonly CellResult[];
  readonly warnings: readonly string[];
}

export function sweepResult(
  about: Omit<SweepResult, "format" | "version" | "answer" | "results" | "warnings">,
  results: readonly CellResult[],
  warnings: readonly string[],
): SweepResult {
  const isLone = results.length === 1 && settingsLabel(results[0].settings) === "";
  const answer = isLone ? results[0].answer : null;
  return { format: SWEEP_FORMAT, version: SWEEP_VERSION, ...about, answer, results, warnings };
}

/** Such as `tp=2 max-num-seqs=64`. */
export function settingsLabel(settings: Record<string, string>): string {
  return Object.entries(settings).map(([name, value]) => `${name}=${value}`).join(" ");
}

/** The point that stands for a cell: its answer, or its only run. */
export function chosenPoint({ points, answer }: CellResult): Point | undefined {
  return points.find((point) => point.value === answer);
}

/**
 * The point farthest below the straight line from the first to the last, with throughput across and
 * the logarithm of the mean end-to-end time up. Undefined if the curve does not bend that way.
 */
export function kneeOf<P extends Measurement>(points: readonly P[]): P | undefined {
  const curve = points.filter((point) => point.e2e_mean_ms).map((point) => {
    return { point, x: point.responses_per_sec, y: Math.log(point.e2e_mean_ms!) };
  }).sort((a, b) => a.y - b.y);
  const [first, last] = [curve[0], curve[curve.length - 1]];
  // Less than a doubling is a slope, with no knee in it yet.
  if (curve.length < 3 || last.y - first.y < Math.LN2) return undefined;
  const depths = curve.map(({ x, y }) =>
    (x - first.x) * (last.y - first.y) - (y - first.y) * (last.x - first.x)
  );
  const deepest = Math.max(...depths);
  return deepest > 0 ? curve[depths.indexOf(deepest)].point : undefined;
}
