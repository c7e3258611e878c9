// The summary of a simulated run: the common one, with what only the simulator knows.
import type { Outcomes } from "../engine/outcomes.ts";
import type { Simulation } from "../sim/simulation.ts";
import { BLANK } from "../trace/record.ts";
import { type FleetFigures, fleetFigures } from "./fleet_figures.ts";
import { type Misses, simulatedBottleneck } from "./simulated_limit.ts";
import { limitsByRow, type Slos, verdictOf } from "./slo.ts";
import { summarize, type Summary, type SummaryContext } from "./summary.ts";

export interface SimulatedSummary extends Summary, FleetFigures {}

/** What a summary takes from the simulator. It reads no row, so it can be asked for often. */
export function simulatedContext({ cluster, engine }: Simulation, misses?: Misses): SummaryContext {
  const { requests, queueUs, prefillUs, transferUs } = cluster.passages;
  return {
    preemptions: cluster.preemptions,
    bottleneck: simulatedBottleneck(cluster, engine.stats.sent, misses),
    ttftParts: {
      queueUs: queueUs / requests,
      prefillUs: prefillUs / requests,
      transferUs: transferUs / requests,
    },
  };
}

export function summarizeSimulation(simulation: Simulation, slos?: Slos): SimulatedSummary {
  const { outcomes, engine, cluster, config } = simulation;
  const context = simulatedContext(simulation, slos && missesOf(outcomes, slos));
  const programs = cluster.programs?.scheduler.counts;
  return {
    ...summarize(outcomes, { ...context, slos, engine, programs }),
    ...fleetFigures(config, cluster.fleet, engine.nowUs),
  };
}

/** Counts each limit by itself. A request that failed says nothing about which was too tight. */
function missesOf(outcomes: Outcomes, slos: Slos): Misses {
  const { ttftUs, queuedUs, transferUs, cause } = outcomes;
  const limitsAt = limitsByRow(outcomes, slos);
  const misses = { ttft: 0, prompt: 0, itl: 0, e2e: 0 };
  for (let row = 0; row < outcomes.length; row++) {
    const limits = limitsAt(row);
    if (cause.code(row) !== 0 || verdictOf(limits, outcomes, row) !== "missed") continue;
    for (const metric of ["ttft", "itl", "e2e"] as const) {
      if (verdictOf({ [metric]: limits[metric] }, outcomes, row) === "missed") misses[metric]++;
    }
    const ownUs = ttftUs.get(row) - queuedUs.get(row) - transferUs.get(row);
    if (ttftUs.get(row) !== BLANK && ownUs > (limits.ttft ?? Infinity)) misses.prompt++;
  }
  return misses;
}
