// Checks that a run was the run that was asked for.
import type { Engine } from "../engine/engine.ts";
import type { Outcomes } from "../engine/outcomes.ts";
import { BLANK } from "../trace/record.ts";
import { gapVariation } from "../workload/arrivals.ts";
import { rounded, type Spread, toMs } from "./figures.ts";
import { spreadOfRows } from "./ranks.ts";

/** A check with too few samples passes, and says so in its `note`. A failed one explains there. */
export interface HealthCheck {
  readonly name: string;
  readonly passed: boolean;
  readonly note?: string;
  readonly [figure: string]: unknown;
}

const RATE_TOLERANCE = 0.15;
const LEAST_STARTS = 10;
const LATE_US = 5_000_000;
const TOO_FEW_SAMPLES = "too few samples";

/** A check that fails with `fault`, if there is one. */
export function healthCheck(
  name: string,
  figures: Record<string, unknown>,
  fault: string | false,
  hasSamples = true,
): HealthCheck {
  if (!hasSamples) return { name, passed: true, ...figures, note: TOO_FEW_SAMPLES };
  return { name, passed: !fault, ...figures, ...(fault && { note: fault }) };
}

/** The checks that apply to any run of the engine. */
export function engineHealth(
  engine: Engine,
  dependent = dependentRequests(engine.outcomes),
): HealthCheck[] {
  return [
    engine.traffic.kind === "concurrent" ? concurrency(engine) : sessionRate(engine),
    dependent,
    queueBounds(engine),
  ];
}

function sessionRate({ stats, scenario }: Engine): HealthCheck {
  const { firstStart: first, lastStart: last = first } = stats;
  const stride = scenario.shard?.count ?? 1;
  const draws = first && last ? last.ordinal - first.ordinal : 0;
  const plannedUs = first && last ? last.plannedUs - first.plannedUs : 0;
  const achievedUs = first && last ? last.sentUs - first.sentUs : 0;
  const gaps = draws / stride;
  const configured = rounded(gaps / plannedUs * 1e6);
  const achieved = rounded(gaps / achievedUs * 1e6);
  const error = Math.abs(plannedUs / achievedUs - 1);
  // Random gaps stray this far by chance, so a smaller miss shows nothing.
  const { traffic } = scenario;
  const chance = traffic.kind === "rate" ? 4 * gapVariation(traffic.arrival) / Math.sqrt(draws) : 0;
  const isOff = error > RATE_TOLERANCE;
  return healthCheck(
    "session_rate",
    { configured_per_sec: configured, achieved_per_sec: achieved, samples: first ? gaps + 1 : 0 },
    isOff && `sessions started at ${achieved} a second, not ${configured}`,
    gaps + 1 >= LEAST_STARTS && plannedUs > 0 &&
      !(isOff && Math.abs(achievedUs / plannedUs - 1) < chance),
  );
}

function concurrency({ spawner, traffic }: Engine): HealthCheck {
  const target = traffic.kind === "concurrent" ? traffic.sessions : null;
  const { overTarget, peakActive } = spawner;
  return healthCheck(
    "concurrency",
    { target, peak: peakActive, over_target: overTarget },
    overTarget > 0 && `${overTarget} sessions started above the target`,
  );
}

/** How long after its parents' end and its own wait each dependent request went out. */
export function dependentRequests(outcomes: Outcomes): HealthCheck {
  const { dependent, lagUs } = outcomes;
  const rows = dependent.used ? outcomes.length : 0;
  const delays = new Delays();
  for (let row = 0; lagUs.used && row < rows; row++) {
    if (dependent.get(row) === 1) delays.add(lagUs.get(row));
  }
  const delayUsOf = (row: number): number =>
    dependent.get(row) === 1 ? Math.max(0, lagUs.get(row)) : BLANK;
  return delays.check(spreadOfRows(rows, delayUsOf));
}

/** Counts the dependent requests that went out early or very late. */
export class Delays {
  #early = 0;
  #late = 0;

  add(delayUs: number): void {
    if (delayUs < 0) this.#early++;
    if (delayUs > LATE_US) this.#late++;
  }

  check(delaysUs: Spread): HealthCheck {
    const [early, late, samples] = [this.#early, this.#late, delaysUs.count];
    const [mean, p99] = [toMs(delaysUs.mean), toMs(delaysUs.percentile(99))];
    return healthCheck(
      "dependent_requests",
      { samples, mean_delay_ms: mean, p99_delay_ms: p99, early, late },
      early + late > 0 && `${early} dependent requests went out early, and ${late} over 5 s late`,
      samples > 0,
    );
  }
}

function queueBounds({ spawner: { held, longestHoldUs } }: Engine): HealthCheck {
  return healthCheck(
    "queue_bounds",
    { held_sessions: held, longest_hold_ms: toMs(longestHoldUs) },
    held > 0 && `${held} sessions were held back; raise --max-sessions or --max-events`,
  );
}
