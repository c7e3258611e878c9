// The output of a sweep. Its keys are a contract: add, but never rename or remove.
import type { Shard } from "../../engine/scenario.ts";
import type { Bottleneck } from "../../summary/bottleneck.ts";
import type { Slos } from "../../summary/slo.ts";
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

export interface AnswerRange {
  /** The answer may lie anywhere from here to `high`, which is null where no bound was found. */
  readonly low: number | null;
  readonly high: number | null;
  /** The flags whose values were guessed, and could move the answer. */
  readonly assumed: readonly string[];
  /** Warnings about them. */
  readonly doubts: readonly string[];
}

export const NO_RANGE: AnswerRange = { low: null, high: null, assumed: [], doubts: [] };

/** One combination of the varied flags. */
export interface CellResult extends AnswerRange {
  /** Its place in the whole grid. */
  readonly index: number;
  readonly settings: Record<string, string>;
  /**
   * `found`: the answer passes, and a slightly harder point fails. `at_limit`: nothing failed up to
   * the end of the range. `none`: nothing passed. `measured`: a grid's single run. `stopped`: cut
   * short. `does_not_fit`: its GPUs cannot hold the model.
   */
  readonly status: "found" | "at_limit" | "none" | "measured" | "stopped" | "does_not_fit";
  readonly answer: number | null;
  /** The `value` at which the curve of latency against throughput bends most. */
  readonly knee: number | null;
  readonly message: string;
  /** What binds just past the answer, or in a grid's single run. */
  readonly bottleneck: Bottleneck | null;
  /** By rising `value`. */
  readonly points: readonly Point[];
}

type LoneKey = "answer" | "low" | "high" | "assumed" | "bottleneck";

/** The answer, its range and its bottleneck are those of the only result; a grid has none. */
export interface SweepResult extends Pick<CellResult, LoneKey> {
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
  /** That of the first cell, and its server in a line. The first release noted neither. */
  readonly slo?: Slos | null;
  readonly deployment?: string;
  readonly results: readonly CellResult[];
  readonly warnings: readonly string[];
}

export function sweepResult(
  about: Omit<SweepResult, "format" | "version" | LoneKey | "results" | "warnings">,
  results: readonly CellResult[],
  warnings: readonly string[],
): SweepResult {
  const isLone = results.length === 1 && settingsLabel(results[0].settings) === "";
  const { answer = null, low = null, high = null, assumed = [], bottleneck = null } = isLone
    ? results[0]
    : {};
  const lone = { answer, low, high, assumed, bottleneck };
  return { format: SWEEP_FORMAT, version: SWEEP_VERSION, ...about, ...lone, results, warnings };
}

/** A cell with no point to show. */
export function blankCell(
  { index, settings }: Pick<CellResult, "index" | "settings">,
  status: CellResult["status"],
  message = "",
): CellResult {
  const nothing = { answer: null, ...NO_RANGE, knee: null, message, bottleneck: null, points: [] };
  return { index, settings, status, ...nothing };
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
