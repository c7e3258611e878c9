// Runs of one simulated server that differ by seed, and by a known slowdown.
import { syntheticOptionsOf } from "../../src/cli/flags/workload.ts";
import { DEFAULT_SCENARIO } from "../../src/engine/scenario.ts";
import { simulatorConfig } from "../../src/sim/config.ts";
import { Simulation } from "../../src/sim/simulation.ts";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { generate } from "../../src/workload/generator.ts";
import { Workload } from "../../src/workload/workload.ts";
import { FLAT_LATENCY } from "../helpers.ts";

/** The server holds 16 requests at once, and serves about 20 a second. */
export function runOf({ seed, rate, numRequests, slowdown = 1 }) {
  const latency = {
    ...FLAT_LATENCY,
    perStepUs: 6000 * slowdown,
    perPromptTokenUs: 20 * slowdown,
    perDecodeUs: 50 * slowdown,
  };
  const trace = generate(syntheticOptionsOf({ seed, rate, numRequests, outputTokens: 100 }));
  const config = simulatorConfig({ latency, maxNumSeqs: 16 });
  const simulation = new Simulation(new Workload(trace), DEFAULT_SCENARIO, config).run();
  const slos = { all: { ttft: 300_000 }, byClass: [] };
  const summary = summarizeSimulation(simulation, slos);
  return { name: `seed ${seed}`, summary, outcomes: simulation.outcomes, slos };
}
