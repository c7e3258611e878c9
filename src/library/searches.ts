// The library's profiles and searches.
import type * as Library from "../../npm/index.d.ts";
import { fitTraces } from "../fit/fit_traces.ts";
import { formatProfile as format, type Profile } from "../model/profile.ts";
import { capacity as findCapacity } from "../search/capacity/capacity.ts";
import { liveSubject } from "../search/capacity/subject.ts";
import { plan as planTrace } from "../search/plan/plan.ts";
import { localBench } from "../search/sweep/run.ts";
import type { NamedProfile } from "../fit/profiled.ts";
import type { CellSettings } from "../search/sweep/plan.ts";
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
  const early: string[] = [];
  const warn = (message: string): void => {
    early.push(message);
    options.warn?.(message);
  };
  const result = await sweepTrace(trace as Trace, {
    ...{ search, min, max, precision, attainment, signal, checkpoint, warn: options.warn },
    ...questionOf(options),
    ...(server
      ? { live: liveSettingsOf(server) }
      : { simulator: simulatorOf(options.simulator, warn) }),
  });
  return { ...result, warnings: [...new Set([...early, ...result.warnings])] };
}

export async function capacity(
  trace: Library.Trace,
  options: Library.CapacityOptions,
): Promise<{ result: Library.CapacityResult; profile?: Library.FittedProfile }> {
  const { search, max, attainment, budgetUs, signal, warn = () => {} } = options;
  checkChoice("a search", search, ["rate", "concurrency", "speed"]);
  checkAmounts({ max, attainment, budgetUs });
  const known = { ...questionOf(options), simulator: simulatorOptionsOf(options.simulator) };
  const subject = await liveSubject(liveSettingsOf(options.server), { warn });
  return await findCapacity(trace as Trace, subject, {
    ...known,
    search,
    max,
    attainment,
    budgetUs,
    signal,
    warn,
  });
}

export async function plan(
  trace: Library.Trace,
  options: Library.PlanOptions,
): Promise<Library.PlanResult> {
  const { hardware, prices, attainment, headroom, maxGpus, signal, warn, simulator } = options;
  checkAmounts({ attainment, maxGpus, headroom: headroom || undefined, ...prices });
  signal?.throwIfAborted();
  const bench = localBench(trace as Trace);
  const stop = (): void => bench.close();
  signal?.addEventListener("abort", stop);
  try {
    return await planTrace(trace as Trace, {
      ...questionOf(options),
      ...{ hardware, prices, attainment, headroom, maxGpus, warn, bench },
      simulator: simulatorOptionsOf(simulator),
      profile: simulator?.profile as NamedProfile | undefined,
    });
  } catch (error) {
    throw signal?.aborted ? signal.reason : error;
  } finally {
    signal?.removeEventListener("abort", stop);
  }
}

function questionOf(
  options: Library.Question,
): Pick<CellSettings, "sessions" | "scenario" | "slos"> {
  const { traffic, ...scenario } = scenarioOf(options.scenario);
  return {
    sessions: sessionsOf(options.sessions),
    // Without traffic, a search finds its own place to start.
    scenario: options.scenario?.traffic ? { ...scenario, traffic } : scenario,
    slos: slosOf(options.slo),
  };
}
