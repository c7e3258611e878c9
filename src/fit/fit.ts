// Learns a server from what its clients saw: the coefficients under which a simulation of the same
// requests comes closest, and whichever of the server's settings were not given but show.
import { InputError } from "../errors.ts";
import { type InstanceConfig, type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import { refusalOf } from "../sim/instance.ts";
import type { ObservedRun } from "./observed.ts";
import {
  FIRST_STEPS,
  isClearlyBetter,
  roughly,
  withExpertsIfLikelier,
  withLikelierScheduling,
  withLikeliestBatch,
  withLikeliestCache,
  withoutRampIfNeedless,
} from "./alternatives.ts";
import { briefPressure } from "./brief_pressure.ts";
import { peakOccupancy } from "./occupancy.ts";
import { firstHypothesis, type Hypothesis, instanceOf, type Key } from "./parameters.ts";
import { Sample } from "./sample.ts";
import { gainOf, type OnSimulation, Search } from "./search.ts";
import { undetermined } from "./surrogate.ts";

export const FEWEST_REQUESTS = 20;
/** A limit whose rough guess is not this much likelier, as a natural logarithm, never binds. */
const SOME_GAIN = 4;

/** A setting that a fit can find. */
export type Setting = "kvBlocks" | "maxNumSeqs" | "asyncScheduling";
/** What was not given. */
export type Unknown = Setting | "model";

export interface Fit {
  readonly instance: InstanceConfig;
  /** The settings for which the traces gave another answer than the starting one. */
  readonly found: readonly Setting[];
  readonly undetermined: readonly Key[];
  /** A cache size below the one in `instance`, to which a few long waits point. */
  readonly smallerKvBlocks?: number;
  readonly sample: Sample;
  readonly simulations: number;
}

/** @param start The cluster, with the limits as given and a latency model to start from. */
export async function fit(
  runs: readonly ObservedRun[],
  start: SimulatorConfig,
  unknowns: readonly Unknown[],
  onSimulation: OnSimulation = () => {},
): Promise<Fit> {
  checkRuns(runs, start.instance);
  const sample = new Sample(runs);
  const search = new Search(sample, start, onSimulation);
  const first = firstHypothesis(start.instance, !unknowns.includes("model"));
  const rough = await roughly(search, first);
  let best = await search.descend(rough, FIRST_STEPS);
  // A limit that the fit lacks bends every coefficient, so each is tried from the beginning.
  const limits = limitsToTry(runs, start, first);
  for (const [setting, limited] of limits) {
    if (!unknowns.includes(setting)) continue;
    let rival = await roughly(search, limited);
    if (gainOf(rival, rough) < SOME_GAIN) continue;
    rival = await search.descend(rival, FIRST_STEPS);
    if (!isClearlyBetter(rival, best)) continue;
    rival = await (setting === "kvBlocks" ? withLikeliestCache : withLikeliestBatch)(search, rival);
    // The second search may only have been luckier than the first.
    const lifted = await search.attempt(first, { ...rival.guess, [setting]: first.guess[setting] });
    const unlimited = await search.descend(lifted, 1);
    best = isClearlyBetter(rival, unlimited) ? rival : unlimited;
  }
  if (!first.isInformed) best = await withExpertsIfLikelier(search, best);
  sample.discountHiddenHits({ ...start, instance: instanceOf(best.guess) });
  best = await search.descend(await search.attempt(best), 3);
  if (unknowns.includes("asyncScheduling")) best = await withLikelierScheduling(search, best);
  best = await withoutRampIfNeedless(search, best);

  const [settled, surrogate] = await search.settle(best, 4);
  const { guess } = settled;
  const briefKvBlocks = settled.keys.includes("kvBlocks") ? undefined : await briefPressure(
    sample,
    limits.get("kvBlocks")!.guess.kvBlocks,
    (kvBlocks = guess.kvBlocks) => search.predict({ ...guess, kvBlocks }),
  );
  // A few waits are evidence enough to fill a gap, but not to overrule a size.
  const hasSize = guess.kvBlocks !== UNLIMITED.kvBlocks;
  const instance = instanceOf(
    hasSize ? guess : { ...guess, kvBlocks: briefKvBlocks ?? guess.kvBlocks },
  );
  const settings = unknowns.filter((unknown) => unknown !== "model");
  return {
    instance,
    found: settings.filter((setting) => instance[setting] !== start.instance[setting]),
    undetermined: undetermined(settled, surrogate),
    smallerKvBlocks: briefKvBlocks && briefKvBlocks < instance.kvBlocks ? briefKvBlocks : undefined,
    sample,
    simulations: search.simulations + 1,
  };
}

function checkRuns(runs: readonly ObservedRun[], instance: InstanceConfig): void {
  const count = runs.reduce((sum, run) => sum + run.requests.length, 0);
  if (count < FEWEST_REQUESTS) {
    throw new InputError(
      `a fit needs at least ${FEWEST_REQUESTS} completed requests after the warm-up, and there ` +
        `are ${count}; record for longer`,
    );
  }
  for (const { trace, requests } of runs) {
    for (const { id, promptTokens, outputTokens } of requests) {
      const refusal = refusalOf(instance, promptTokens, outputTokens);
      if (refusal === undefined) continue;
      throw new InputError(
        `${trace.table.source}: request ${id} completed with ${promptTokens + outputTokens} ` +
          `tokens, which is ${refusal}; correct --max-model-len or --total-kv-blocks`,
      );
    }
  }
}

/** The server with its batch, and with its cache, no larger than the traces ever had them. */
function limitsToTry(
  runs: readonly ObservedRun[],
  { instances, instance }: SimulatorConfig,
  first: Hypothesis,
): Map<Setting, Hypothesis> {
  const peaks = runs.map(({ requests }) => peakOccupancy(requests));
  const peakOf = (key: "requests" | "tokens"): number =>
    Math.max(...peaks.map((peak) => peak[key])) / instances;
  const longest = runs.flatMap((run) => run.requests)
    .reduce((most, request) => Math.max(most, request.promptTokens + request.outputTokens), 0);
  const maxNumSeqs = Math.ceil(peakOf("requests"));
  const kvBlocks = Math.ceil(Math.max(peakOf("tokens"), longest) / instance.blockTokens);
  const cramped = { ...first.guess, kvBlocks };
  return new Map([
    ["maxNumSeqs", { ...first, guess: { ...first.guess, maxNumSeqs } }],
    ["kvBlocks", {
      ...first,
      guess: cramped,
      reference: cramped,
      keys: [...first.keys, "kvBlocks"],
    }],
  ]);
}
