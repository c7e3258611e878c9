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
import { gainOf, type OnSimulation, roughnessOf, Search, type Trial } from "./search.ts";
import { undetermined } from "./surrogate.ts";

export const FEWEST_REQUESTS = 20;
/** How much likelier, as a natural logarithm, the traces must be for a setting to be changed. */
const CLEAR_GAIN = 20;
/** Prompts that the server had cached, though the trace does not say so, look this cheap. */
const CACHED_PROMPT_COST = 0.03;
const SMALLER_CACHES = { tries: 8, factor: 0.88 };
/** A ramp of this much of a step suggests experts, and the fit begins again from such a model. */
const EXPERTS = { rampSize: 0.3, model: "qwen3-30b-a3b" };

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
  let best = await begin(search, first);
  // A limit that the fit lacks bends every coefficient, so each is tried from the beginning.
  for (const [setting, limited] of limitsToTry(runs, start, first)) {
    if (!unknowns.includes(setting)) continue;
    const rival = await begin(search, limited);
    if (!isClearlyBetter(rival, best)) continue;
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

/** Descends from the best of a few rough guesses. */
async function begin(search: Search, hypothesis: Hypothesis): Promise<Trial> {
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
  return search.descend(best, 5);
}

function isClearlyBetter(trial: Trial, rival: Trial): boolean {
  return gainOf(trial, rival) > Math.max(CLEAR_GAIN, roughnessOf(rival));
}

/** Neighbouring replies do not err together, so what the model leaves unexplained is only noise. */
function leavesOnlyNoise({ errors }: Trial): boolean {
  return errors.every((kind) => worthOf(kind) > 0.4);
}

async function withExpertsIfLikelier(search: Search, best: Trial): Promise<Trial> {
  const { guess, keys } = best;
  if (guess.rampUs < guess.perStepUs * EXPERTS.rampSize) return best;
  const { latency } = simulatorConfig({ model: EXPERTS.model }).instance;
  const rival = await begin(search, {
    ...firstHypothesis({ ...instanceOf(guess), latency }, false),
    keys,
  });
  return gainOf(rival, best) > 0 ? rival : best;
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
