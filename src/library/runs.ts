// The library's runs, on the one run that the commands use.
import type * as Library from "../../npm/index.d.ts";
import type { Warn } from "../errors.ts";
import { liveTarget } from "../run/live.ts";
import { planRun, type RunPlan } from "../run/plan.ts";
import { Run } from "../run/run.ts";
import { simulatedTarget } from "../run/simulated.ts";
import { requestResults } from "../summary/results.ts";
import { warningsOf } from "../summary/warnings.ts";
import type { Trace } from "../trace/trace.ts";
import { liveSettingsOf, scenarioOf, sessionsOf, simulatorOf, slosOf } from "./options.ts";
import { readingWarnings } from "./traces.ts";

interface Begun {
  readonly plan: RunPlan;
  readonly warn: Warn;
  readonly warnings: readonly string[];
}

function begin(trace: Library.Trace, options: Library.PlayOptions): Begun {
  const warnings = [...readingWarnings.get(trace) ?? []];
  const warn = (message: string): void => {
    warnings.push(message);
    options.warn?.(message);
  };
  const [sessions, scenario] = [sessionsOf(options.sessions), scenarioOf(options.scenario)];
  return { plan: planRun(trace as Trace, { sessions, scenario }, warn), warn, warnings };
}

function ended(run: Run, { warnings }: Begun, trace: () => Trace): Library.Run {
  return {
    summarize(slo): Library.Summary {
      const slos = slosOf(slo);
      const summary = run.summarize(slos);
      const all = [...warnings, ...warningsOf(summary, run.outcomes, slos)];
      return { ...summary, warnings: [...new Set(all)] };
    },
    results: () => [...requestResults(run.outcomes, run.target.model)],
    trace,
  };
}

export function simulate(trace: Library.Trace, options: Library.SimulateOptions = {}): Library.Run {
  const begun = begin(trace, options);
  const config = simulatorOf(options.simulator, begun.warn);
  const play = (warn: Warn, keepTrace: boolean): Run =>
    new Run(begun.plan, simulatedTarget(begun.plan, config, warn), { warn }, { keepTrace })
      .runNow();
  // A simulation repeats, so rows are kept only for a caller who asks for them.
  return ended(play(begun.warn, false), begun, () => play(() => {}, true).trace());
}

export async function simulateAsync(
  trace: Library.Trace,
  options: Library.SimulateOptions & Library.Stops = {},
): Promise<Library.Run> {
  const begun = begin(trace, options);
  const { plan, warn } = begun;
  const target = simulatedTarget(plan, simulatorOf(options.simulator, warn), warn);
  const run = await new Run(plan, target, { warn }, { signal: options.signal, keepTrace: true })
    .run();
  return ended(run, begun, () => run.trace());
}

export async function replayLive(
  trace: Library.Trace,
  options: Library.LiveOptions,
): Promise<Library.Run> {
  const settings = liveSettingsOf(options?.server);
  const begun = begin(trace, options);
  const { plan, warn } = begun;
  const { signal } = options;
  signal?.throwIfAborted();
  const target = await liveTarget(plan, settings, { warn });
  const run = await new Run(plan, target, { warn }, { signal, keepTrace: true }).run();
  return ended(run, begun, () => run.trace());
}
