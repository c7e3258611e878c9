// The other explanations that a fit tries beside the one that it has.
import { simulatorConfig } from "../sim/config.ts";
import { worthOf } from "./misfit.ts";
import {
  centreOf,
  firstHypothesis,
  type Hypothesis,
  instanceOf,
  priorLoss,
  strayOf,
} from "./parameters.ts";
import { gainOf, MOST_SIMULATIONS, roughnessOf, type Search, type Trial } from "./search.ts";

/** How much likelier, as a natural logarithm, the traces must be for a setting to be changed. */
const CLEAR_GAIN = 20;
export const FIRST_STEPS = 5;
/** Prompts that the server had cached, though the trace does not say so, look this cheap. */
const CACHED_PROMPT_COST = 0.03;
const FAR_JOIN = 10;
const SMALLER_CACHES = { tries: 8, factor: 0.88 };
const CACHE_FACTORS = [0.85, 0.88, 0.91, 0.94, 0.97, 1.03, 1.06, 1.09, 1.12, 1.16];
const SMALLER_BATCHES = 6;
/**
 * A server may be a CPU if a step takes less time than this many prompt tokens do. A decoding request
 * then costs what some prompt tokens do, and its context and attention cost more too.
 */
const CPU = { stepTokens: 150, kneeTokens: 4, decodeTokens: [1, 5], context: 10, attention: 5 };
const USUAL_BUDGETS = [256, 512, 1024, 2048, 4096, 8192, 16_384];
/** Where the model is not known, these stand for those with few experts and with many. */
const WITH_EXPERTS = ["mixtral-8x7b", "qwen3-30b-a3b"];

/** The best of a few rough guesses. */
export async function roughly(search: Search, hypothesis: Hypothesis): Promise<Trial> {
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
  // A distant server, or a gateway before it, is too far from the usual for steps to reach.
  const joinUs = search.leastWaitUs - 2 * (best.guess.perStepUs + best.guess.rampUs);
  if (joinUs > FAR_JOIN * best.guess.joinUs) await attempt({ ...best.guess, joinUs });
  return best;
}

export function isClearlyBetter(trial: Trial, rival: Trial): boolean {
  return gainOf(trial, rival) > Math.max(CLEAR_GAIN, roughnessOf(rival));
}

/** Neighbouring replies do not err together, so what the model leaves unexplained is only noise. */
function leavesOnlyNoise({ errors }: Trial): boolean {
  return errors.every((kind) => worthOf(kind) > 0.4);
}

/** Who is preempted changes by jumps with the size, which derivatives do not see. */
export async function withLikeliestCache(search: Search, start: Trial, reach = 1): Promise<Trial> {
  let best = start;
  for (const factor of CACHE_FACTORS) {
    const trial = await search.attempt(start, {
      ...start.guess,
      kvBlocks: start.guess.kvBlocks * (1 + (factor - 1) * reach),
    });
    if (gainOf(trial, best) > 0) best = trial;
  }
  return best;
}

/** Replies reach a client late by varying times, so more may seem to be under way than were. */
export async function withLikeliestBatch(search: Search, best: Trial): Promise<Trial> {
  for (let tries = 0; tries < SMALLER_BATCHES && best.guess.maxNumSeqs > 1; tries++) {
    const { maxNumSeqs } = best.guess;
    const guess = { ...best.guess, maxNumSeqs: maxNumSeqs - 1 };
    const smaller = await search.descend(await search.attempt(best, guess), 1);
    if (gainOf(smaller, best) <= 0) break;
    best = smaller;
  }
  return best;
}

/** It shows only where prompts are long or come together, and so fill a step. */
export async function withLikeliestBudget(search: Search, start: Trial): Promise<Trial> {
  let best = start;
  for (const maxBatchedTokens of USUAL_BUDGETS) {
    if (maxBatchedTokens === start.guess.maxBatchedTokens) continue;
    const trial = await search.attempt(start, { ...start.guess, maxBatchedTokens });
    if (gainOf(trial, best) > 0) best = trial;
  }
  if (gainOf(best, start) < roughnessOf(start) / 2) return start;
  best = await search.descend(best, 3);
  return isClearlyBetter(best, await search.descend(start, 1)) ? best : start;
}

/** The smallest usual token budget that explains the traces nearly as well as the one in `best`. */
export async function leastBudget(search: Search, best: Trial): Promise<number> {
  const own = best.guess.maxBatchedTokens;
  for (const maxBatchedTokens of USUAL_BUDGETS.filter((budget) => budget < own)) {
    const trial = await search.attempt(best, { ...best.guess, maxBatchedTokens });
    if (!isClearlyBetter(best, trial)) return maxBatchedTokens;
  }
  return own;
}

export function isOnCpu({ reference }: Hypothesis): boolean {
  return reference.kneeTokens === CPU.kneeTokens;
}

/** A GPU decodes a batch almost for the price of one request. A CPU pays for each, and for every token. */
export async function onCpuIfLikelier(search: Search, gpu: Trial): Promise<Trial> {
  const { guess: own } = gpu;
  const tokenUs = own.perPromptTokenUs + own.perExcessTokenUs;
  if (isOnCpu(gpu) || own.perStepUs > CPU.stepTokens * tokenUs) return gpu;
  let best: Trial | undefined;
  for (const tokens of CPU.decodeTokens) {
    const guess = {
      ...own,
      ...{
        kneeTokens: CPU.kneeTokens,
        perPromptTokenUs: tokenUs / 2,
        perExcessTokenUs: tokenUs / 2,
      },
      ...{
        perDecodeUs: tokens * tokenUs,
        rampUs: own.perStepUs / 4,
        rampShare: 1 / CPU.kneeTokens,
      },
      perContextTokenUs: CPU.context * centreOf("perContextTokenUs", own, gpu.reference),
      perAttentionUs: CPU.attention * centreOf("perAttentionUs", own, gpu.reference),
      joinUs: gpu.reference.joinUs,
    };
    const trial = await search.rescale({ ...gpu, guess, reference: guess, isInformed: false }, 3);
    if (!best || gainOf(trial, best) > 0) best = trial;
  }
  const cpu = await search.descend(best!, FIRST_STEPS);
  return gainOf(cpu, gpu) > priorLoss(gpu) ? cpu : gpu;
}

export async function withExpertsIfLikelier(search: Search, dense: Trial): Promise<Trial> {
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

export async function withLikelierScheduling(search: Search, best: Trial): Promise<Trial> {
  const guess = { ...best.guess, asyncScheduling: !best.guess.asyncScheduling };
  const rival = await search.descend(await search.attempt(best, guess), 3);
  if (gainOf(rival, best) <= 0) return best;
  // At a steady load one step more is hard to tell from a longer way to the queue.
  const oddness = (trial: Trial): number => Math.abs(strayOf("joinUs", trial));
  const isSound = oddness(rival) < oddness(best) || leavesOnlyNoise(best);
  return isSound || isClearlyBetter(rival, best) ? rival : best;
}

/** The ramp stands for what a straight line misses, so it goes where a line misses nothing. */
export async function withoutRampIfNeedless(search: Search, best: Trial): Promise<Trial> {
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
