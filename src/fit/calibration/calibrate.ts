// Holds a simulation, made now or read from a file, to a recorded run.
import { DEFAULT_SCENARIO } from "../../engine/scenario.ts";
import { InputError, type Warn } from "../../errors.ts";
import type { SimulatorConfig } from "../../sim/config.ts";
import { Simulation } from "../../sim/simulation.ts";
import { rangeWarnings } from "../../summary/profile_range.ts";
import { requestResults } from "../../summary/results.ts";
import { type SessionOptions, Workload } from "../../workload/workload.ts";
import type { ObservedRun } from "../observed.ts";
import type { SimResult } from "./inputs.ts";
import { type Pair, type PairOptions, pairUp } from "./pairs.ts";
import { type CalibrationReport, calibrationReport, type ReportOptions } from "./report.ts";

/** What the simulator makes of a recorded run's requests. */
export function simulatedResults(
  { trace }: ObservedRun,
  sessions: SessionOptions,
  config: SimulatorConfig,
  warn: Warn,
): Iterable<SimResult> {
  const workload = new Workload(trace, sessions, warn);
  const { outcomes } = new Simulation(workload, DEFAULT_SCENARIO, config).run();
  for (const message of rangeWarnings(config, outcomes)) warn(message);
  return requestResults(outcomes);
}

/** @param suspect What to check if no request pairs up, besides the warm-up. */
export function calibrate(
  run: ObservedRun,
  results: Iterable<SimResult>,
  options: PairOptions & ReportOptions,
  suspect: string,
): { report: CalibrationReport; pairs: readonly Pair[] } {
  const pairing = pairUp(run, results, options);
  const { pairs, leftOut } = pairing;
  if (pairs.length > 0) return { report: calibrationReport(pairing, options), pairs };
  const counts = Object.entries(leftOut).filter(([, count]) => count > 0)
    .map(([cause, count]) => `${count} ${cause}`);
  throw new InputError(
    `no request of ${run.trace.table.source} can be compared (left out: ${counts.join(", ")}); ` +
      `check --warmup-requests, and ${suspect}`,
  );
}
