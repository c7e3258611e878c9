// The deployments that one type of GPU, at one precision, has on offer.
import type { Traffic } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import { type NamedProfile, nameOf, profiledConfig, type Voice } from "../../fit/profiled.ts";
import { DEFAULT_GPU, findGpu } from "../../model/catalog.ts";
import { DoesNotFit } from "../../model/deployment.ts";
import { gpuKey, knownGpu } from "../../model/gpus.ts";
import { KV_CACHE_DTYPES } from "../../model/precision.ts";
import { type SimulatorConfig, simulatorConfig, type SimulatorOptions } from "../../sim/config.ts";
import { gpuCount } from "../../sim/fleet/options.ts";
import type { Demand } from "./demand.ts";
import type { Goal } from "./goal.ts";
import type { Attempt, Judge } from "./judge.ts";
import type { PlanResult } from "./result.ts";
import {
  type Dimension,
  dimensionsOf,
  joinSettings,
  NO_SETTING,
  type Setting,
  shapesOf,
} from "./space.ts";

export interface LaneChoices {
  /** What is held fixed. All that it leaves out is searched, or takes its default. */
  readonly simulator?: SimulatorOptions;
  /** A measured server, to plan alone. */
  readonly profile?: NamedProfile;
  /** Default: those with a price, else the simulator's. */
  readonly hardware?: readonly string[];
  /** For a GPU and an hour, by its name. */
  readonly prices?: Readonly<Record<string, number>>;
  /** Precisions to try. They change a model's answers, so none is tried unasked. */
  readonly quantizations?: readonly string[];
  readonly kvCacheDtypes?: readonly string[];
}

/** A way to split the model over GPUs, with one such instance. */
export interface Shape extends Setting {
  readonly gpusEach: number;
  readonly config: SimulatorConfig;
}

export interface Offer {
  readonly name: string;
  readonly hardware: string | null;
  /** Of a GPU for an hour, by its name. */
  readonly prices: ReadonlyMap<string | null, number>;
  /** All that is fixed, and the flags of what the offer adds to it. */
  readonly setting: Setting;
  readonly shapes: readonly Shape[];
  readonly dimensions: readonly Dimension[];
  readonly profile?: NamedProfile;
}

/** A shape with a choice in each dimension, at a level of the goal. */
export interface Candidate {
  readonly shape: Shape;
  readonly picks: readonly number[];
  readonly level: number;
  /** A factor on the simulator's times. */
  readonly slowdown?: number;
}

/** An instance spans one node, unless its model does not fit there. */
const INSTANCE_GPUS = [8, 16, 32];

export function offersOf(
  choices: LaneChoices,
  demand: Demand,
  maxGpus: number | undefined,
  voice: Voice,
): { offers: Offer[]; unmet: PlanResult["unmet"][number][] } {
  const { simulator: given = {}, profile, quantizations, kvCacheDtypes } = choices;
  if (profile) return { offers: [measuredOffer(choices, profile, demand, voice)], unmet: [] };
  const prices = new Map(
    Object.entries(choices.prices ?? {}).map((
      [name, price],
    ) => [findGpu(name, given.gpus).name, price]),
  );
  const names = choices.hardware ??
    (prices.size > 0 ? [...prices.keys()] : [nameOf(given.hardware) ?? DEFAULT_GPU]);
  const gpus = [...new Set(names.map((name) => findGpu(name, given.gpus)))];
  const pooled = [given.pools?.prefill, given.pools?.decode].flatMap((pool) =>
    nameOf(pool?.hardware) ?? []
  );
  const unpriced = prices.size > 0 &&
    [...gpus, ...pooled.map((name) => findGpu(name, given.gpus))].find(({ name }) =>
      !prices.has(name)
    );
  if (unpriced) {
    throw new InputError(
      `${unpriced.name} has no price, so it cannot be ranked; add it to --gpu-price`,
    );
  }
  const precisions = (quantizations ?? [undefined]).flatMap((quantization) =>
    (kvCacheDtypes ?? [undefined]).map((dtype): Setting => ({
      options: {
        ...(quantization && { quantization }),
        ...(dtype && { kvBytes: KV_CACHE_DTYPES[dtype] }),
      },
      flags: { ...(quantization && { quantization }), ...(dtype && { "kv-cache-dtype": dtype }) },
    }))
  );
  const [offers, unmet]: [Offer[], PlanResult["unmet"][number][]] = [[], []];
  for (const hardware of gpus) {
    for (const precision of precisions) {
      const own = { options: { ...given, hardware }, flags: { hardware: hardware.name } };
      const setting = joinSettings([own, precision]);
      const name = Object.values(setting.flags).join(" ");
      const shapes = fittingShapes(setting.options, demand, maxGpus);
      if (typeof shapes === "string") unmet.push({ hardware: name, reason: shapes });
      else {
        const dimensions = dimensionsOf(setting.options, demand, false);
        offers.push({
          name,
          hardware: hardware.name,
          prices,
          setting,
          shapes,
          dimensions,
        });
      }
    }
  }
  return { offers, unmet };
}

/** How many instances are given, in all. */
export function fixedInstances({ instances, pools }: SimulatorOptions = {}): number | undefined {
  const { prefillers = 0, shared = 0, decoders } = pools ?? {};
  return instances ?? (decoders === undefined ? undefined : prefillers + shared + decoders);
}

function leastInstances({ pools }: SimulatorOptions): number {
  return pools ? (pools.prefillers ?? 0) + Math.max(1, pools.shared ?? 0) : 1;
}

/** The shapes whose memory holds the model and its long prompts, or why there are none. */
function fittingShapes(
  given: SimulatorOptions,
  demand: Demand,
  maxGpus = Infinity,
): Shape[] | string {
  let fault = `it needs more than ${maxGpus} GPUs`;
  for (const mostGpus of INSTANCE_GPUS) {
    const shapes = shapesOf(given, mostGpus).flatMap((shape): Shape[] => {
      if (shape.options.tp! * shape.options.ranks! > maxGpus) return [];
      try {
        const config = simulatorConfig({
          ...given,
          ...shape.options,
          instances: fixedInstances(given) ?? leastInstances(given),
        });
        const gpusEach = config.instance.facts?.gpus ?? shape.options.tp! * shape.options.ranks!;
        if ((gpuCount(config) ?? gpusEach * config.instances) > maxGpus) return [];
        const { kvBlocks, blockTokens, cacheLayout, maxModelLength } = config.instance;
        const most = Math.min(
          maxModelLength,
          cacheLayout?.keepsAll === false ? Infinity : kvBlocks * blockTokens,
        );
        if (most >= demand.longTokens) return [{ ...shape, gpusEach, config }];
        const limit = most === maxModelLength
          ? "--max-model-len"
          : `the KV cache of ${gpusEach} GPUs`;
        fault = `too many prompts have ${
          Math.floor(demand.longTokens)
        } tokens or more, and ${limit} holds ${most}`;
      } catch (error) {
        if (!(error instanceof DoesNotFit)) throw error;
        fault = error.message;
      }
      return [];
    });
    if (shapes.length > 0) return shapes;
  }
  return fault;
}

function measuredOffer(
  choices: LaneChoices,
  profile: NamedProfile,
  demand: Demand,
  voice: Voice,
): Offer {
  const { hardware: names = [], prices = {}, simulator, quantizations, kvCacheDtypes } = choices;
  if (names.length > 1 || quantizations || kvCacheDtypes) {
    throw new InputError("a profile is of one deployment; leave out other GPUs and precisions");
  }
  const given = { ...simulator, hardware: names[0] };
  const config = profiledConfig(profile, given, { warn: voice.warn });
  const priced = Object.entries(prices);
  const hardware = profile.server.hardware ?? names[0] ??
    (priced.length === 1 ? priced[0][0] : null);
  const price = priced.find(([name]) => gpuKey(name) === gpuKey(hardware ?? ""))?.[1] ?? null;
  if (priced.length > 0 && price === null) {
    throw new InputError(
      `--gpu-price has no price for ${hardware ?? "the profile's GPU"}; give just that one`,
    );
  }
  const tp = profile.server.tp ?? given.tp;
  if (tp === undefined) {
    voice.note?.("the profile does not say its GPUs, so an instance counts as one");
  }
  const flags = { ...(names[0] && { hardware: names[0] }) };
  const name = hardware && (knownGpu(hardware)?.name ?? hardware);
  return {
    name: profile.source ?? "the profile",
    hardware: name,
    prices: new Map(price === null ? [] : [[name, price]]),
    setting: { options: given, flags },
    shapes: [{ ...NO_SETTING, gpusEach: tp ?? 1, config }],
    dimensions: dimensionsOf(given, demand, true),
    profile,
  };
}

/** An offer, with a goal to reach on it. */
export class Lane {
  readonly offer: Offer;
  readonly goal: Goal;
  readonly judge: Judge;
  readonly #traffic: Traffic;

  constructor(offer: Offer, goal: Goal, judge: Judge, traffic: Traffic) {
    this.offer = offer;
    this.goal = goal;
    this.judge = judge;
    this.#traffic = traffic;
  }

  /** Below this level a shape cannot keep up. */
  firstLevel({ config, gpusEach }: Shape): number {
    const busy = this.judge.busyInstances(config, this.#traffic);
    return this.goal.firstLevel(busy, gpusEach, leastInstances(this.offer.setting.options));
  }

  /** Undefined if there is no such deployment. */
  attemptOf(
    { shape, picks, level, slowdown }: Candidate,
  ): (Attempt & Setting & { gpus: number }) | undefined {
    const { setting: fixed, dimensions, profile } = this.offer;
    const at = this.goal.at(level, shape.gpusEach);
    if (!at) return undefined;
    const { instances, load } = at;
    const chosen = dimensions.map(({ choices }, index) =>
      choices[picks[index]]({ instances, gpusEach: shape.gpusEach })
    );
    if (chosen.includes(undefined)) return undefined;
    const count = { options: { instances }, flags: { "num-instances": instances } };
    const { options, flags } = joinSettings([fixed, shape, count, ...chosen as Setting[]]);
    try {
      const config = profile ? profiledConfig(profile, options) : simulatorConfig(options);
      const gpus = gpuCount(config) ?? instances * shape.gpusEach;
      return { key: JSON.stringify(flags), config, load, slowdown, options, flags, gpus };
    } catch (error) {
      // Choices that cannot work together. A fault in what is fixed has shown in the shapes.
      if (!(error instanceof InputError)) throw error;
    }
  }
}
