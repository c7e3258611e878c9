// The library: load a trace, simulate it, and summarise the run. npm/index.d.ts documents it.
import type * as Library from "../npm/index.d.ts";
import { requestResults } from "./summary/results.ts";
import { summarizeSimulation } from "./summary/simulated.ts";
import { DEFAULT_SCENARIO, loadOf } from "./engine/scenario.ts";
import { InputError } from "./errors.ts";
import { simulatorConfig } from "./sim/config.ts";
import { Simulation } from "./sim/simulation.ts";
import { loadTrace as load } from "./trace/load.ts";
import type { Trace } from "./trace/trace.ts";
import { SESSION_MODES, Workload } from "./workload/workload.ts";

export { InputError };

export const loadTrace: typeof Library.loadTrace = load;

export function simulate(trace: Library.Trace, options: Library.SimulateOptions = {}): Library.Run {
  const scenario = { ...DEFAULT_SCENARIO, ...options.scenario };
  const config = simulatorConfig(options.simulator);
  const { maxNumSeqs, maxBatchedTokens, blockTokens, kvBlocks } = config.instance;
  const { numSessions = 1, horizonUs = 1, traffic } = scenario;
  const amounts = {
    "the traffic's speed, rate or sessions": loadOf(traffic),
    instances: config.instances,
    ...{ maxNumSeqs, maxBatchedTokens, blockTokens, kvBlocks },
    ...{ numSessions, horizonUs },
  };
  for (const [name, value] of Object.entries(amounts)) {
    if (Number.isFinite(value) && value > 0) continue;
    throw new InputError(`expected ${name} to be a number above 0, and got ${value}`);
  }
  const { mode = "fixed" } = options.sessions ?? {};
  if (!SESSION_MODES.includes(mode)) {
    throw new InputError(`expected a mode of ${SESSION_MODES.join(" or ")}, and got ${mode}`);
  }
  const workload = new Workload(trace as Trace, options.sessions, options.warn);
  const simulation = new Simulation(workload, scenario, config).run();
  return {
    summarize: (slo) => summarizeSimulation(simulation, slo && { all: slo, byClass: [] }),
    results: () => [...requestResults(simulation.outcomes, config.model)],
  };
}
