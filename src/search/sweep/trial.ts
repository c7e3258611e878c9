// Ends a simulated run as soon as its outcome is plain. Most of a search's points fail, and an
// overloaded one has missed too many requests after a few percent of its length.
import { COMPLETED } from "../../engine/outcomes.ts";
import type { Simulation } from "../../sim/simulation.ts";
import { limitsFor, SLO_METRICS, type Slos } from "../../summary/slo.ts";
import { BLANK } from "../../trace/record.ts";

export interface Trial {
  /** The share of requests that must meet the SLO. */
  readonly attainment: number;
  /** About how many requests a full run has. */
  readonly requests: number;
  /** Makes it a short run, which ends after this many. */
  readonly stopAfter?: number;
}

export interface TrialEnd {
  /** `hopeless`: it missed too many to go on. `short`: it came to `stopAfter`. */
  readonly end: "hopeless" | "short" | "whole";
  /** The requests that were judged, and those of them that missed the SLO. */
  readonly judged: number;
  readonly missed: number;
  /** The requests over each limit, and those that did not complete. */
  readonly misses: Record<typeof SLO_METRICS[number] | "failed", number>;
}

const TICKS_BETWEEN_COUNTS = 64;

/** Runs a simulation to its end, or cuts it. */
export function runTrial(simulation: Simulation, slos: Slos, trial: Trial): TrialEnd {
  const { outcomes, spawner, workload } = simulation.engine;
  const planned = Math.max(trial.requests, spawner.requestsToCome());
  const passRequests = Math.min(planned, workload.trace.table.length);
  const misses = { ttft: 0, itl: 0, e2e: 0, failed: 0 };
  const limitsByCode: ReturnType<typeof limitsFor>[] = [];
  let [row, judged, missed] = [0, 0, 0];
  for (;;) {
    const goesOn = simulation.runSome(TICKS_BETWEEN_COUNTS);
    for (; row < outcomes.length; row++) {
      if (outcomes.sentUs.get(row) === BLANK) continue;
      const limits = limitsByCode[outcomes.sloClass.code(row)] ??= limitsFor(
        slos,
        outcomes.sloClass.get(row),
      );
      const failed = outcomes.fate.get(row) !== COMPLETED;
      const ttft = !failed && outcomes.ttftUs.get(row) > (limits.ttft ?? Infinity);
      const itl = !failed && outcomes.meanItlUs(row) > (limits.itl ?? Infinity);
      const e2e = !failed && outcomes.e2eUs.get(row) > (limits.e2e ?? Infinity);
      judged++;
      if (!(failed || ttft || itl || e2e)) continue;
      missed++;
      misses.ttft += +ttft;
      misses.itl += +itl;
      misses.e2e += +e2e;
      misses.failed += +failed;
    }
    if (!goesOn) return { end: "whole", judged, missed, misses };
    // One pass of a trace may have all its misses at the start, and is allowed them all. A looped
    // trace repeats itself, so misses at several times the allowed rate will not be made up for.
    const allowed = (1 - trial.attainment) * Math.sqrt(planned * Math.max(judged, passRequests));
    const end = missed > allowed ? "hopeless" : judged >= (trial.stopAfter ?? Infinity) && "short";
    if (!end) continue;
    simulation.command({ type: "cut", reason: "trial" });
    return { end, judged, missed, misses };
  }
}
