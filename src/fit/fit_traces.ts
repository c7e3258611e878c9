// From recorded traces to a profile.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { SimulatorOptions } from "../sim/config.ts";
import type { Trace } from "../trace/trace.ts";
import { fit } from "./fit.ts";
import { limitsOf } from "./limits.ts";
import { observedRun } from "./observed.ts";
import { cautionsOf, type FittedProfile, profileOf } from "./outcome.ts";
import { planFit } from "./plan.ts";
import type { Voice } from "./profiled.ts";
import { MOST_SIMULATIONS, type OnSimulation } from "./search.ts";

export interface FitOptions extends Voice {
  /** What is known of the server. Its model and GPU need not be in the catalog. */
  readonly simulator?: SimulatorOptions;
  /** Default: each header's. */
  readonly warmupRequests?: number;
  /** The fit then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Hears the simulations so far, and the most that there may be. */
  onProgress?(simulations: number, most: number): void;
}

const SLICE_MS = 100;

/** @param traces With timings, and all of one server. */
export async function fitTraces(
  traces: readonly Trace[],
  options: FitOptions = {},
): Promise<FittedProfile> {
  const runs = traces.map((trace) => observedRun(trace, options.warmupRequests));
  const { start, unknowns, names } = planFit(options.simulator ?? {}, runs, options);
  const result = await fit(runs, start, unknowns, inSlices(options));
  const limits = limitsOf(runs, start, unknowns, result);
  const profile = profileOf(result, runs, start, names, limits);
  for (const caution of cautionsOf(profile)) options.warn?.(caution);
  return profile;
}

/** Lets the event loop turn now and then, so that progress shows and a signal is heard. */
export function inSlices({ signal, onProgress }: FitOptions): OnSimulation {
  let sliceEndMs = performance.now() + SLICE_MS;
  return async (simulations) => {
    signal?.throwIfAborted();
    if (performance.now() < sliceEndMs) return;
    onProgress?.(simulations, MOST_SIMULATIONS);
    await nextTurn();
    sliceEndMs = performance.now() + SLICE_MS;
  };
}
