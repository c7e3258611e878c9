// The output of `replay capacity`. Its keys are a contract: add, but never rename or remove.
import type { FitErrors } from "../../fit/outcome.ts";
import type { Limits } from "../../model/profile.ts";
import type { Bottleneck } from "../../summary/bottleneck.ts";
import type { Slos } from "../../summary/slo.ts";
import type { SearchKind } from "../sweep/job.ts";
import type { Point } from "../sweep/result.ts";

export const CAPACITY_FORMAT = "replay-capacity";
export const CAPACITY_VERSION = 1;

export interface ProbeRecord {
  readonly name: string;
  readonly requests: number;
  readonly seconds: number;
}

/** A live run of the workload. */
export interface LivePoint extends Point {
  /** Whether the simulator, as it was before this run, foretold it. */
  readonly agrees: boolean;
  /** What it foretold. */
  readonly simulated: Pick<Point, "slo_attainment" | "ttft_p99_ms" | "itl_p99_ms" | "e2e_p99_ms">;
}

export interface CapacityResult {
  readonly format: typeof CAPACITY_FORMAT;
  readonly version: number;
  readonly trace: string;
  readonly server: string;
  readonly model: string;
  readonly search: SearchKind;
  readonly attainment: number;
  readonly slo: Slos;
  /** As a sweep's, but a search that was stopped gives the answer that it had come to. */
  readonly status: "found" | "at_limit" | "none" | "stopped";
  readonly answer: number | null;
  /** The answer may lie anywhere from here to `high`, which is null where no bound was found. */
  readonly low: number | null;
  readonly high: number | null;
  /** Live runs at the answer and just above it went as the simulator has them. */
  readonly confirmed: boolean;
  readonly bottleneck: Bottleneck;
  /** The flags whose values were guessed, and could move the answer. */
  readonly assumed: readonly string[];
  readonly message: string;
  /** Of one instance. A KV cache that never filled has no value. */
  readonly limits: Limits;
  /** The profile's errors on the held-out requests of the live runs. */
  readonly fit: FitErrors | null;
  /** Of the search in the simulator, by rising `value`. */
  readonly points: readonly Point[];
  /** In the order run. */
  readonly runs: readonly LivePoint[];
  readonly probes: readonly ProbeRecord[];
  readonly elapsed_s: number;
  readonly warnings: readonly string[];
}
