// Learns a server from what its clients saw: the coefficients under which a simulation of the same
// requests comes closest, and whichever of the server's limits were not given but show.
import { InputError } from "../../errors.ts";
import type { InstanceConfig, SimulatorConfig } from "../../sim/config.ts";
import { refusalOf } from "../../sim/instance.ts";
import type { ObservedRun } from "../observed.ts";
import { peakOccupancy } from "./occupancy.ts";
import { firstHypothesis, type Hypothesis, instanceOf, type Key } from "./parameters.ts";
import { Sample } from "./sample.ts";
import { gainOf, type OnSimulation, roughnessOf, Search, type Trial } from "./search.ts";
import { undetermined } from "./surrogate.ts";

export const FEWEST_REQUESTS = 20;
/** Prompts that the server had cached, though the trace does not say so, look this cheap. */
const CACHED_PROMPT_COST = 0.03;
const SMALLER_CACHES = 8;

/** What was not given, and so is for the fit to find. */
export type Unknown = "kvBlocks" | "maxNumSeqs" | "asyncScheduling" | "experts";

export interface Fit {
  readonly instance: InstanceConfig;
  /** The unknowns for which the traces gave another answer than the starting one. */
  readonly found: readonly Unknown[];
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
  const first = firstHypothesis(start.instance);
  const found = new Set<Unknown>();

  const begin = async (hypothesis: Hypothesis): Promise<Trial> => {
    let usual = await search.rescale(hypothesis, 6);
    // A shared prefix, or a reply that was preempted, counts in the peak but held no cache.
    for (let tries = 0; tries < SMALLER_CACHES && hypothesis.keys.includes("kvBlocks"); tries++) {
      hypothesis = {
        ...hypothesis,
        guess: { ...usual.guess, kvBlocks: hypothesis.guess.kvBlocks * 0.88 },
      };
      const smaller = await search.rescale(hypothesis, 3);
      if (gainOf(smaller, usual) > 0) usual = smaller;
    }
    const cached = await search.rescale(withCachedPrompts(usual), 4);
    return search.descend(gainOf(cached, usual) > 0 ? cached : usual, 5);
  };
  let best = await begin(first);
  const consider = (unknown: Unknown, rival: Trial): boolean => {
    if (gainOf(rival, best) < 2 * roughnessOf(best)) return false;
    best = rival;
    found.add(unknown);
    return true;
  };

  // A limit that the fit lacks bends every coefficient, so each is tried from the beginning.
  for (const [unknown, limited] of limitsToTry(runs, start, first)) {
    if (!unknowns.includes(unknown) || !consider(unknown, await begin(limited))) continue;
    if (unknown === "kvBlocks") found.delete("maxNumSeqs");
  }
  if (unknowns.includes("asyncScheduling")) {
    const guess = { ...best.guess, asyncScheduling: !best.guess.asyncScheduling };
    consider("asyncScheduling", await search.descend(await search.attempt(best, guess), 3));
  }
  best = await search.descend(best, 3);
  if (unknowns.includes("experts")) {
    consider("experts", await search.descend(await search.attempt(withExperts(best)), 4));
  }
  const [settled, surrogate] = await search.settle(best, 4);
  return {
    instance: instanceOf(settled.guess),
    found: [...found],
    undetermined: undetermined(settled, surrogate),
    sample,
    simulations: search.simulations,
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
): [Unknown, Hypothesis][] {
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
    ["kvBlocks", { guess: cramped, reference: cramped, keys: [...first.keys, "kvBlocks"] }],
  ];
}

function withCachedPrompts(hypothesis: Hypothesis): Hypothesis {
  const guess = { ...hypothesis.guess };
  for (const key of ["perPromptTokenUs", "perExcessTokenUs", "perAttentionUs"] as const) {
    guess[key] *= CACHED_PROMPT_COST;
  }
  return { ...hypothesis, guess };
}

/** A model with experts, of which a token uses an eighth, as the fitted one is at large batches. */
function withExperts({ guess, keys, reference }: Hypothesis): Hypothesis {
  const split = <T extends typeof guess>(dense: T): T => ({
    ...dense,
    perStepUs: dense.perStepUs * 0.3,
    expertsUs: dense.perStepUs * 0.8,
    expertShare: 1 / 8,
  });
  return {
    guess: split(guess),
    reference: split(reference),
    keys: [...keys, "expertsUs", "expertShare"],
  };
}
