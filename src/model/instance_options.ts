// From what a user chooses to a server.
import {
  DEFAULT_GPU,
  DEFAULT_MODEL,
  findGpu,
  findModel,
  type Gpu,
  type ModelShape,
} from "./catalog.ts";
import { kvBlocks } from "./deployment.ts";
import type { InstanceConfig } from "./instance.ts";
import { physical } from "./physical.ts";
import { trainedPhysics } from "./trained_physics.ts";

export const LATENCY_MODELS = ["physical", "trained-physics"] as const;

/** What a user may choose of one server. Everything has a default. */
export interface InstanceOptions extends Partial<InstanceConfig> {
  readonly model?: string | ModelShape;
  readonly hardware?: string | Gpu;
  /** Where a name in `hardware` is looked up. Default: the catalog. */
  readonly gpus?: readonly Gpu[];
  readonly tp?: number;
  /** Each GPU holds whole experts, not a slice of each. */
  readonly expertParallel?: boolean;
  readonly memoryUtilization?: number;
  /** Used unless `latency` is given. */
  readonly latencyModel?: typeof LATENCY_MODELS[number];
  readonly alphas?: readonly number[];
  readonly betas?: readonly number[];
}

export const SIMULATOR_DEFAULTS = {
  maxNumSeqs: 256,
  maxBatchedTokens: 2048,
  blockTokens: 16,
  memoryUtilization: 0.9,
} as const;

/** What stands in for a limit that nobody has named. */
export const UNLIMITED = { kvBlocks: 2 ** 32, maxModelLength: 2 ** 31 - 1 } as const;

/** The model that the options name. */
export function modelIn({ model = DEFAULT_MODEL }: InstanceOptions): ModelShape {
  return typeof model === "string" ? findModel(model) : model;
}

/** Fills in the defaults, and derives what follows from the model and the GPU. */
export function instanceConfig(options: InstanceOptions = {}): InstanceConfig {
  const { hardware = DEFAULT_GPU, tp = 1, alphas } = options;
  const deployment = {
    model: modelIn(options),
    gpu: typeof hardware === "string" ? findGpu(hardware, options.gpus) : hardware,
    tp,
  };
  const isTrained = options.latencyModel === "trained-physics";
  const latency = options.latency ??
    (isTrained ? trainedPhysics(deployment, options.betas) : physical(deployment));
  const [joinUs, finishUs, perOutputTokenUs] = alphas?.map(Math.floor) ?? [];
  const blockTokens = options.blockTokens ?? SIMULATOR_DEFAULTS.blockTokens;
  const utilization = options.memoryUtilization ?? SIMULATOR_DEFAULTS.memoryUtilization;
  const { reservesWholePrompt, uncapsLonePrefill, prefixCaching, cacheLayout } = options;
  const { speculation, ranks, facts } = options;
  const optional = {
    reservesWholePrompt,
    uncapsLonePrefill,
    prefixCaching,
    cacheLayout,
    speculation,
    ranks,
    facts,
  };
  return {
    maxNumSeqs: options.maxNumSeqs ?? SIMULATOR_DEFAULTS.maxNumSeqs,
    maxBatchedTokens: options.maxBatchedTokens ?? SIMULATOR_DEFAULTS.maxBatchedTokens,
    longPrefillTokens: options.longPrefillTokens ?? 0,
    blockTokens,
    kvBlocks: options.kvBlocks ?? kvBlocks(deployment, utilization, blockTokens),
    maxModelLength: options.maxModelLength ?? deployment.model.maxLength,
    scheduler: options.scheduler ?? "fcfs",
    asyncScheduling: options.asyncScheduling ?? !isTrained,
    latency: alphas ? { ...latency, joinUs, finishUs, perOutputTokenUs } : latency,
    ...Object.fromEntries(Object.entries(optional).filter(([, value]) => value !== undefined)),
  };
}
