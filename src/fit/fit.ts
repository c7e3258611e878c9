// Learns a server from what its clients saw: the coefficients under which a simulation of the same
// requests comes closest, and whichever of the server's settings were not given but show.
import { InputError } from "../errors.ts";
import { type InstanceConfig, type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import { refusalOf } from "../sim/instance.ts";
import { spreadOf, spreadOver } from "../summary/figures.ts";
import { log } from "../workload/portable_math.ts";
import type { ObservedRun } from "./observed.ts";
import {
  FIRST_STEPS,
  isClearlyBetter,
  leastBudget,
  onCpuIfLikelier,
  roughly,
  withExpertsIfLikelier,
  withLikelierScheduling,
  withLikeliestBatch,
  withLikeliestBudget,
  withLikeliestCache,
  withoutRampIfNeedless,
} from "./alternatives.ts";
import { briefPressure } from "./brief_pressure.ts";
import { peaksOf } from "./occupancy.ts";
import { firstHypothesis, type Hypothesis, instanceOf, type Key } from "./parameters.ts";
import { Sample } from "./sample.ts";
import { gainOf, type OnSimulation, Search } from "./search.ts";
import { undetermined } from "./surrogate.ts";

export const FEWEST_REQUESTS = 20;
/** A limit whose rough guess is not this much likelier, as a natural logarithm, never binds. */
const SOME_GAIN = 4;
/** The requests that are compared at each of a fit's hundreds of simulations. */
export const EXCERPT_REQUESTS = 1600;
/** An excerpt misleads if the whole is simulated this much otherwise, as a long backlog would be. */
const MOST_EXCERPT_ERROR = 0.05;
/** The share of the median wait from which the delay is corrected, and of itself by which it may be. */
const JOIN_SHARE = 0.25;
/** A trace with more buffered streams than this share came through something that buffers. */
const MOST_BUFFERED_SHARE = 0.5;

/** A setting that a fit can find. */
export type Setting = "kvBlocks" | "maxNumSeqs" | "maxBatchedTokens" | "asyncScheduling";
/** What was not given. */
export type Unknown = Setting | "model";

export interface Fit {
  readonly instance: InstanceConfig;
  /** The settings for which the traces gave another answer than the starting one. */
  readonly found: readonly Setting[];
  readonly undetermined: readonly Key[];
  /** A cache size below the one in `instance`, to which a few long waits point. */
  readonly smallerKvBlocks?: number;
  /** The smallest token budget that the traces allow, where it was not given. */
  readonly leastBudget?: number;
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
  const excerpt = new Sample(runs, EXCERPT_REQUESTS);
  const quick = await fitSample(runs, excerpt, start, unknowns, onSimulation);
  if (!excerpt.isExcerpt) return quick;
  const whole = new Sample(runs);
  const config = { ...start, instance: quick.instance };
  if (isLike(excerpt, whole, config)) {
    whole.discountHiddenHits(config);
    return { ...quick, instance: withUsualWait(whole, config), sample: whole };
  }
  const slow = await fitSample(runs, whole, start, unknowns, onSimulation);
  return { ...slow, simulations: quick.simulations + slow.simulations };
}

/**
 * An excerpt has too few waits to place a gateway's delay well, since that varies with a long tail.
 * So where the delay is a good part of the wait, it is set by the median wait of the whole.
 */
function withUsualWait(whole: Sample, config: SimulatorConfig): InstanceConfig {
  const { instance } = config;
  const { ttftUs } = whole.predict(config);
  const streamed = whole.alike.flat();
  const seenUs = spreadOver(streamed, (at) => whole.requests[at].ttftUs).percentile(50);
  const simulatedUs = spreadOver(streamed, (at) => ttftUs[at]).percentile(50);
  const { joinUs } = instance.latency;
  if (!(joinUs > JOIN_SHARE * simulatedUs)) return instance;
  const mostUs = JOIN_SHARE * joinUs;
  const shiftUs = Math.max(-mostUs, Math.min(mostUs, seenUs - simulatedUs));
  return { ...instance, latency: { ...instance.latency, joinUs: Math.round(joinUs + shiftUs) } };
}

/** Whether the excerpt's requests fare alike in it and in the whole. */
function isLike(excerpt: Sample, whole: Sample, config: SimulatorConfig): boolean {
  const [part, all] = [excerpt.predict(config), whole.predict(config)];
  const places = new Map(whole.requests.map((request, at) => [request, at]));
  return (["ttftUs", "e2eUs"] as const).every((key) => {
    const errors = Float64Array.from(excerpt.requests, (request, at) => {
      return log(part[key][at] / all[key][places.get(request)!]) || 0;
    });
    return Math.abs(spreadOf(errors).mean) <= MOST_EXCERPT_ERROR;
  });
}

async function fitSample(
  runs: readonly ObservedRun[],
  sample: Sample,
  start: SimulatorConfig,
  unknowns: readonly Unknown[],
  onSimulation: OnSimulation,
): Promise<Fit> {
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
  if (!first.isInformed) {
    best = await onCpuIfLikelier(search, await withExpertsIfLikelier(search, best));
  }
  sample.discountHiddenHits({ ...start, instance: instanceOf(best.guess) });
  best = await search.descend(await search.attempt(best), 3);
  if (unknowns.includes("maxBatchedTokens")) best = await withLikeliestBudget(search, best);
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
    leastBudget: unknowns.includes("maxBatchedTokens")
      ? await leastBudget(search, settled)
      : undefined,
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
  for (const { trace, requests, buffered } of runs) {
    if (buffered > MOST_BUFFERED_SHARE * requests.length) {
      throw new InputError(
        `${trace.table.source}: its streams were buffered on their way, so their times are not ` +
          "the server's; record behind the gateway, turn its buffering off, or use --no-streaming",
      );
    }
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
  start: SimulatorConfig,
  first: Hypothesis,
): Map<Setting, Hypothesis> {
  const { maxNumSeqs, kvBlocks } = peaksOf(runs, start);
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
