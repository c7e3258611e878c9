// Learns a server from what its clients saw: the coefficients under which a simulation of the same
// requests comes closest, and whichever of the server's settings were not given but show.
import { InputError } from "../../errors.ts";
import { type InstanceConfig, type SimulatorConfig, simulatorConfig } from "../../sim/config.ts";
import { refusalOf } from "../../sim/instance.ts";
import type { ObservedRun } from "../observed.ts";
import { worthOf } from "./misfit.ts";
import { peakOccupancy } from "./occupancy.ts";
import { firstHypothesis, type Hypothesis, instanceOf, type Key, strayOf } from "./parameters.ts";
import { Sample } from "./sample.ts";
import {
  gainOf,
  MOST_SIMULATIONS,
  type OnSimulation,
  roughnessOf,
  Search,
  type Trial,
} from "./search.ts";
import { undetermined } from "./surrogate.ts";

export const FEWEST_REQUESTS = 20;
/** How much likelier, as a natural logarithm, the traces must be for a setting to be changed. */
const CLEAR_GAIN = 20;
const SOME_GAIN = 4;
const FIRST_STEPS = 5;
/** Prompts that the server had cached, though the trace does not say so, look this cheap. */
const CACHED_PROMPT_COST = 0.03;
const SMALLER_CACHES = { tries: 8, factor: 0.88 };
const SMALLER_BATCHES = 6;
/** Where the model is not known, these stand for those with few experts and with many. */
const WITH_EXPERTS = ["mixtral-8x7b", "qwen3-30b-a3b"];

/** A setting that a fit can find. */
export type Setting = "kvBlocks" | "maxNumSeqs" | "asyncScheduling";
/** What was not given. */
export type Unknown = Setting | "model";

export interface Fit {
  readonly instance: InstanceConfig;
  /** The settings for which the traces gave another answer than the starting one. */
  readonly found: readonly Setting[];
  readonly undetermined: readonly Key[];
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
  for (const [setting, limited] of limitsToTry(runs, start, first)) {
    if (!unknowns.includes(setting)) continue;
    let rival = await roughly(search, limited);
    if (gainOf(rival, rough) < SOME_GAIN) continue;
    rival = await search.descend(rival, FIRST_STEPS);
    if (!isClearlyBetter(rival, best)) continue;
    if (setting === "maxNumSeqs") rival = await withLikeliestBatch(search, rival);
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
  const instance = instanceOf(settled.guess);
  const settings = unknowns.filter((unknown) => unknown !== "model");
  return {
    instance,
    found: settings.filter((setting) => instance[setting] !== start.instance[setting]),
    undetermined: undetermined(settled, surrogate),
    sample,
    simulations: search.simulations + 1,
  };
}

/** The best of a few rough guesses. */
async function roughly(search: Search, hypothesis: Hypothesis): Promise<Trial> {
  let best = await search.rescale(hypothesis, 6);
  const attempt = async (guess: Trial["guess"]): Promise<void> => {
    const trial = await search.rescale({ ...hypothesis, guess }, 3);
    if (gainOf(trial, best) > 0) best = trial;
  };
  // A shared prefix, or a reply that was preempted, counts in the peak but held no cache.
  let { kvBlocks } = hypothesis.guess;
  for (let left = SMALLER_CACHES.tries; left > 0 && hypothesis.keys.includes("kvBlocks"); left--) {
    await attempt({ ...best.guess, kvBlocks: kvBlocks *= SMALLER_CACHES.factor });
  }
  const cached = { ...best.guess };
  for (const key of ["perPromptTokenUs", "perExcessTokenUs", "perAttentionUs"] as const) {
    cached[key] *= CACHED_PROMPT_COST;
  }
  await attempt(cached);
  return best;
}

function isClearlyBetter(trial: Trial, rival: Trial): boolean {
  return gainOf(trial, rival) > Math.max(CLEAR_GAIN, roughnessOf(rival));
}

/** Neighbouring replies do not err together, so what the model leaves unexplained is only noise. */
function leavesOnlyNoise({ errors }: Trial): boolean {
  return errors.every((kind) => worthOf(kind) > 0.4);
}

/** Replies reach a client late by varying times, so more may seem to be under way than were. */
async function withLikeliestBatch(search: Search, best: Trial): Promise<Trial> {
  for (let tries = 0; tries < SMALLER_BATCHES && best.guess.maxNumSeqs > 1; tries++) {
    const { maxNumSeqs } = best.guess;
    const guess = { ...best.guess, maxNumSeqs: maxNumSeqs - 1 };
    const smaller = await search.descend(await search.attempt(best, guess), 1);
    if (gainOf(smaller, best) <= 0) break;
    best = smaller;
  }
  return best;
}

async function withExpertsIfLikelier(search: Search, dense: Trial): Promise<Trial> {
  let best = dense;
  for (const model of WITH_EXPERTS) {
    if (search.simulations > MOST_SIMULATIONS / 2) break;
    const { latency } = simulatorConfig({ model, kvBlocks: 1 }).instance;
    const { guess, reference } = firstHypothesis({ ...instanceOf(dense.guess), latency }, false);
    const rough = await roughly(search, { ...dense, guess, reference });
    const rival = await search.descend(rough, FIRST_STEPS - 1);
    // Mistaken for one with experts, a dense model would be far too fast at light loads.
    if (isClearlyBetter(rival, dense) && gainOf(rival, best) > 0) best = rival;
  }
  return best;
}

async function withLikelierScheduling(search: Search, best: Trial): Promise<Trial> {
  const guess = { ...best.guess, asyncScheduling: !best.guess.asyncScheduling };
  const rival = await search.descend(await search.attempt(best, guess), 3);
  if (gainOf(rival, best) <= 0) return best;
  // At a steady load one step more is hard to tell from a longer way to the queue.
  const oddness = (trial: Trial): number => Math.abs(strayOf("joinUs", trial));
  const isSound = oddness(rival) < oddness(best) || leavesOnlyNoise(best);
  return isSound || isClearlyBetter(rival, best) ? rival : best;
}

/** The ramp stands for what a straight line misses, so it goes where a line misses nothing. */
async function withoutRampIfNeedless(search: Search, best: Trial): Promise<Trial> {
  const { guess, keys, reference } = best;
  if (!leavesOnlyNoise(best) || reference.rampUs > reference.perStepUs) return best;
  const straight = {
    ...best,
    guess: { ...guess, perStepUs: guess.perStepUs + guess.rampUs / 2, rampUs: 0 },
    keys: keys.filter((key) => !key.startsWith("ramp")),
  };
  const rival = await search.descend(await search.attempt(straight), 3);
  return gainOf(best, rival) > roughnessOf(best) ? best : rival;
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
): [Setting, Hypothesis][] {
  const peaks = runs.map(({ requests }) => peakOccupancy(requests));
  const peakOf = (key: "requests" | "tokens"): number =>
    Math.max(...peaks.map((peak) => peak[key])) / instances;
  const longest = runs.flatMap((run) => run.requests)
    .reduce((most, request) => Math.max(most, request.promptTokens + request.outputTokens), 0);
  const maxNumSeqs = Math.ceil(peakOf("requests"));
  const kvBlocks = Math.ceil(Math.max(peakOf("tokens"), longest) / instance.blockTokens);
  const cramped = { ...first.guess, kvBlocks };
  return [
    ["maxNumSeqs", { ...first, guess: { ...first.guess, maxNumSeqs } }],
    ["kvBlocks", {
      ...first,
      guess: cramped,
      reference: cramped,
      keys: [...first.keys, "kvBlocks"],
    }],
  ];
}
