// The summary of a simulated run: the common one, with what only the simulator knows.
import type { Simulation } from "../sim/simulation.ts";
import type { Slos } from "./slo.ts";
import { summarize, type Summary } from "./summary.ts";

export function summarizeSimulation(simulation: Simulation, slos?: Slos): Summary {
  const { outcomes, engine, cluster } = simulation;
  const programs = cluster.programs?.scheduler.counts;
  return summarize(outcomes, { slos, engine, programs, preemptions: cluster.preemptions });
}
