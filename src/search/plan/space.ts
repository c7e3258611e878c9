// What a plan may choose. Each dimension is data: its choices, and when they are worth a run.
import { parallelismsOf } from "../../model/deployment.ts";
import { deploymentOf, vllmDefaults } from "../../model/instance_options.ts";
import { DEFAULT_ROUTING, LLM_D_ROUTING, type RoutingConfig } from "../../routing/policies.ts";
import type { SimulatorOptions } from "../../sim/config.ts";
import type { Measurement } from "../sweep/measurement.ts";
import type { Demand } from "./demand.ts";

/** Some options of the simulator, and the flags that say the same. */
export interface Setting {
  readonly options: SimulatorOptions;
  /** By name, without the dashes. A switch is `true`. */
  readonly flags: Readonly<Record<string, string | number | true>>;
}

/** What a choice may depend on. */
export interface Place {
  readonly instances: number;
  readonly gpusEach: number;
}

/** Undefined where it cannot be had. */
export type Choice = (place: Place) => Setting | undefined;

export interface Failure {
  readonly run: Measurement;
  /** The share of a full run that it lasted. */
  readonly reach: number;
  readonly instances: number;
}

export interface Dimension {
  readonly name: string;
  /** The first is the one to deploy if it will do. */
  readonly choices: readonly Choice[];
  /** Where a search starts. Default: the first. */
  readonly start?: number;
  /** The dimensions that go back to their first choice when this one leaves its own. */
  readonly resets?: readonly string[];
  /** Whether going from one choice to another could mend a run that failed so. */
  couldHelp(failure: Failure, from: number, to: number): boolean;
}

export const NO_SETTING: Setting = { options: {}, flags: {} };

export function joinSettings(settings: readonly Setting[]): Setting {
  return {
    options: Object.assign({}, ...settings.map(({ options }) => options)),
    flags: Object.assign({}, ...settings.map(({ flags }) => flags)),
  };
}

/** The ways to split the model over at most `mostGpus`, within what is given. */
export function shapesOf(given: SimulatorOptions, mostGpus: number): Setting[] {
  const shapes = parallelismsOf(deploymentOf(given).model, mostGpus).map((split): Setting => {
    const { tp = split.tp, ranks = split.ranks, expertParallel = split.expertParallel } = given;
    // trained-physics has no cost for these.
    const isPlain = given.latencyModel === "trained-physics";
    const spread = isPlain
      ? { ranks: given.ranks ?? 1, expertParallel: given.expertParallel }
      : { ranks, expertParallel };
    return {
      options: { tp, ...spread },
      flags: {
        tp,
        ...(spread.ranks > 1 && { dp: spread.ranks }),
        ...(spread.expertParallel && { "enable-expert-parallel": true }),
      },
    };
  });
  return [...new Map(shapes.map((shape) => [JSON.stringify(shape.flags), shape])).values()];
}

/** The dimensions that are not given. A measured server leaves only its routing to choose. */
export function dimensionsOf(
  given: SimulatorOptions,
  demand: Demand,
  isMeasured: boolean,
): Dimension[] {
  const routes = given.routing || given.programs ? [] : [routing(demand)];
  if (isMeasured) return routes;
  const defaults = vllmDefaults(deploymentOf(given).gpu);
  return [
    ...routes,
    ...given.maxBatchedTokens === undefined ? [tokenBudget(defaults.maxBatchedTokens)] : [],
    ...given.maxNumSeqs === undefined ? [batchLimit(defaults.maxNumSeqs)] : [],
    ...!given.offload && given.prefixCaching !== false && demand.bestHitRate > LEAST_HIT_RATE
      ? [offload(demand)]
      : [],
    ...given.pools || given.programs ? [] : [pools()],
  ];
}

function routedBy(policy: RoutingConfig["policy"] | "llm-d"): Choice {
  const routing = policy === "llm-d" ? LLM_D_ROUTING : { ...DEFAULT_ROUTING, policy };
  const setting = { options: { routing }, flags: { "routing-policy": policy } };
  return ({ instances }) => instances > 1 ? setting : NO_SETTING;
}

/** A smaller share of hits is not worth routing or offloading for. */
const LEAST_HIT_RATE = 0.02;

/** `weighted` can pile requests with one long prefix on one instance, which `llm-d` does not. */
function routing({ bestHitRate, hasChats }: Demand): Dimension {
  const policies = [
    ...hasChats ? ["session-affinity" as const] : [],
    ...bestHitRate > LEAST_HIT_RATE ? ["llm-d", "weighted"] as const : [],
    "least-loaded" as const,
    "round-robin" as const,
  ];
  return { name: "routing", choices: policies.map(routedBy), couldHelp: () => true };
}

/** A limit that starts at the first of its values, which is its default. */
function ladder(
  name: string,
  key: "maxBatchedTokens" | "maxNumSeqs",
  values: readonly number[],
  couldHelp: Dimension["couldHelp"],
): Dimension {
  const all = [...new Set(values)];
  return {
    name,
    choices: all.map((value, at) => () =>
      at === 0 ? NO_SETTING : { options: { [key]: value }, flags: { [name]: value } }
    ),
    couldHelp: (failure, from, to) => couldHelp(failure, all[from], all[to]),
  };
}

/** A run that came this far before it had missed too many is a near miss. */
const NEAR_SHARE = 0.5;

/** It moves by a factor of four, and of two to its ends or for a near miss. */
function tokenBudget(usual: number): Dimension {
  const values = [512, 1024, 2048, 4096, 8192, 16384, 32768];
  return ladder(
    "max-num-batched-tokens",
    "maxBatchedTokens",
    [usual, ...values],
    ({ reach }, from, to) => {
      const factor = Math.max(from / to, to / from);
      const isNear = reach > NEAR_SHARE;
      return factor === 4 || (factor === 2 && (isNear || to === values[0] || to === values.at(-1)));
    },
  );
}

/** A smaller batch makes some wait so that the others stream faster, if batches grow that large. */
function batchLimit(usual: number): Dimension {
  const values = [usual, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096];
  return ladder("max-num-seqs", "maxNumSeqs", values, ({ run, instances }, from, to) => {
    if (to > from) return to === 2 * from && run.bottleneck?.limit === "max_num_seqs";
    const batch = inFlight(run) / instances;
    return isSlowToDecode(run) && to > batch && to <= 3 * batch;
  });
}

/** Half of what a common server has for each of its GPUs. */
const OFFLOAD_GIB_A_GPU = 128;

/** Where most of a prompt can be cached it lets small instances compete, so the search starts with it. */
function offload({ bestHitRate }: Demand): Dimension {
  const sized: Choice = ({ gpusEach }) => {
    const gib = OFFLOAD_GIB_A_GPU * gpusEach;
    return { options: { offload: { bytes: gib * 2 ** 30 } }, flags: { "kv-offloading-size": gib } };
  };
  return {
    name: "offload",
    choices: [() => NO_SETTING, sized],
    start: bestHitRate > 0.5 ? 1 : 0,
    couldHelp: (_, from) => from === 0,
  };
}

/** Shares of the instances that only prefill. Every other one is tried first. */
const PREFILL_SHARES = [0.1, 0.17, 0.25, 0.33, 0.42, 0.5, 0.6, 0.7];

/** Pools keep prompts from holding up replies, and do nothing for the first token. */
function pools(): Dimension {
  const split = (share: number): Choice => ({ instances }) => {
    const prefillers = Math.min(instances - 1, Math.max(1, Math.round(instances * share)));
    const decoders = instances - prefillers;
    return instances === 1 ? NO_SETTING : {
      options: { pools: { prefillers, decoders } },
      flags: { "prefill-instances": prefillers, "decode-instances": decoders },
    };
  };
  return {
    name: "pools",
    // Low limits keep prompts from holding up replies too, and would only slow a prefiller.
    resets: ["max-num-batched-tokens", "max-num-seqs"],
    choices: [() => NO_SETTING, ...PREFILL_SHARES.map(split)],
    couldHelp: ({ run }, from, to) =>
      from === 0 ? to % 2 === 0 && isSlowToDecode(run) : to === 0 || Math.abs(to - from) === 1,
  };
}

function isSlowToDecode({ trial }: Measurement): boolean {
  return trial!.misses.itl + trial!.misses.e2e > trial!.missed / 4;
}

/** The mean number of requests under way. */
export function inFlight(run: Measurement): number {
  return run.responses_per_sec * (run.e2e_mean_ms ?? 0) / 1000;
}
