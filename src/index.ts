// The library entry: load a trace, simulate it, and summarise the run. It runs on Node.js too.
import { type RequestResult, requestResults } from "./analysis/results.ts";
import type { Slos } from "./analysis/slo.ts";
import { summarizeSimulation, type Summary } from "./analysis/summary.ts";
import { DEFAULT_SCENARIO, loadOf, type Scenario } from "./engine/scenario.ts";
import { InputError, type Warn } from "./errors.ts";
import { simulatorConfig, type SimulatorOptions } from "./sim/config.ts";
import { Simulation } from "./sim/simulation.ts";
import type { Trace } from "./trace/trace.ts";
import { SESSION_MODES, type SessionOptions, Workload } from "./workload/workload.ts";

export { InputError } from "./errors.ts";
export { type LoadOptions, loadTrace } from "./trace/load.ts";
export type { RequestResult, Scenario, SessionOptions, SimulatorOptions, Slos, Summary, Trace };

/** Everything has the default that the command line has. Times are in microseconds. */
export interface SimulateOptions {
  /** How the rounds of a session follow each other. */
  readonly sessions?: SessionOptions;
  /** When sessions start, and how long the run goes on. */
  readonly scenario?: Partial<Scenario>;
  /** The deployment. Unlike the command line, it takes nothing from the trace's header. */
  readonly simulator?: SimulatorOptions;
  readonly warn?: Warn;
}

/** A simulation that has ended. */
export interface Run {
  /** What `replay` prints. */
  summarize(slos?: Slos): Summary;
  /** What `--results-path` writes. */
  results(): RequestResult[];
}

/** Runs to the end on the calling thread. Throws {@link InputError} for options that cannot hold. */
export function simulate(trace: Trace, options: SimulateOptions = {}): Run {
  const scenario = { ...DEFAULT_SCENARIO, ...options.scenario };
  const config = simulatorConfig(options.simulator);
  const { maxNumSeqs, maxBatchedTokens, blockTokens, kvBlocks } = config.instance;
  const { maxEvents, maxSessions, numSessions = 1, horizonUs = 1, traffic } = scenario;
  const amounts = {
    "the traffic's speed, rate or sessions": loadOf(traffic),
    instances: config.instances,
    ...{ maxNumSeqs, maxBatchedTokens, blockTokens, kvBlocks },
    ...{ maxEvents, maxSessions, numSessions, horizonUs },
  };
  for (const [name, value] of Object.entries(amounts)) {
    if (Number.isFinite(value) && value > 0) continue;
    throw new InputError(`expected ${name} to be a number above 0, and got ${value}`);
  }
  const { mode = "fixed" } = options.sessions ?? {};
  if (!SESSION_MODES.includes(mode)) {
    throw new InputError(`expected a mode of ${SESSION_MODES.join(" or ")}, and got ${mode}`);
  }
  if (scenario.endless && scenario.horizonUs === undefined && scenario.numSessions === undefined) {
    throw new InputError("an endless scenario needs a horizonUs");
  }
  const workload = new Workload(trace, options.sessions, options.warn);
  const simulation = new Simulation(workload, scenario, config).run();
  return {
    summarize: (slos) => summarizeSimulation(simulation, slos),
    results: () => [...requestResults(simulation.outcomes, config.model)],
  };
}
