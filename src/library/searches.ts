// The library's profiles and searches.
import type * as Library from "../../npm/index.d.ts";
import { fitTraces } from "../fit/fit_traces.ts";
import { formatProfile as format, type Profile } from "../model/profile.ts";
import { SEARCH_FLAGS } from "../search/sweep/job.ts";
import { sweep as sweepTrace } from "../search/sweep/sweep.ts";
import type { Trace } from "../trace/trace.ts";
import {
  checkAmounts,
  checkChoice,
  liveSettingsOf,
  scenarioOf,
  sessionsOf,
  simulatorOf,
  simulatorOptionsOf,
  slosOf,
} from "./options.ts";

export function formatProfile(profile: Library.Profile): string {
  const { source: _, ...stored } = profile as Profile & { source?: string };
  return format(stored);
}

export async function fit(
  traces: Library.Trace | readonly Library.Trace[],
  options: Library.FitOptions = {},
): Promise<Library.FittedProfile> {
  const simulator = simulatorOptionsOf(options.simulator);
  return await fitTraces([traces].flat() as Trace[], { ...options, simulator });
}

export async function sweep(
  trace: Library.Trace,
  options: Library.SweepOptions,
): Promise<Library.SweepResult> {
  const { search, min, max, precision, attainment, server, signal, checkpoint } = options;
  checkChoice("a search", search, Object.keys(SEARCH_FLAGS));
  checkAmounts({ min, max, precision, attainment });
  const { traffic, ...scenario } = scenarioOf(options.scenario);
  const early: string[] = [];
  const warn = (message: string): void => {
    early.push(message);
    options.warn?.(message);
  };
  const result = await sweepTrace(trace as Trace, {
    ...{ search, min, max, precision, attainment, signal, checkpoint, warn: options.warn },
    sessions: sessionsOf(options.sessions),
    // Without traffic, a search finds its own place to start.
    scenario: options.scenario?.traffic ? { ...scenario, traffic } : scenario,
    slos: slosOf(options.slo),
    ...(server
      ? { live: liveSettingsOf(server) }
      : { simulator: simulatorOf(options.simulator, warn) }),
  });
  return { ...result, warnings: [...new Set([...early, ...result.warnings])] };
}
