// From what a user chooses to a server.
import { InputError } from "../errors.ts";
import { typicalError, unmeasuredCaveats } from "./accuracy.ts";
import { DEFAULT_GPU, DEFAULT_MODEL, findGpu, findModel } from "./catalog.ts";
import { type Deployment, DoesNotFit, type Engine, splitFault } from "./deployment.ts";
import type { Gpu } from "./gpus.ts";
import type { DeploymentFacts, InstanceConfig } from "./instance.ts";
import {
  activeParameters,
  familyOf,
  type Model,
  parameters,
  quantizationsOf,
  requantized,
  weightBytes,
} from "./layers.ts";
import { blocksOf, kvBlocks, kvBytesPerToken, type Limits } from "./memory.ts";
import { physical } from "./physical.ts";
import { METHODS } from "./precision.ts";
import { trainedBlockBytes, trainedKvBlocks, trainedPhysics } from "./trained_physics.ts";

export const LATENCY_MODELS = ["physical", "trained-physics"] as const;

/** What a user may choose of one server. Everything has a default. */
export interface InstanceOptions extends Partial<InstanceConfig> {
  readonly model?: string | Model;
  /** A format, or one of vLLM's methods. Default: the checkpoint's. */
  readonly quantization?: string;
  /** Of a value in the KV cache. Default: the checkpoint's. */
  readonly kvBytes?: 1 | 2;
  readonly hardware?: string | Gpu;
  /** Where a name in `hardware` is looked up. Default: the catalog. */
  readonly gpus?: readonly Gpu[];
  readonly tp?: number;
  /** Each GPU holds whole experts, not a slice of each. */
  readonly expertParallel?: boolean;
  readonly engine?: Engine;
  /** How `speculation` drafts, by vLLM's name. Default: with a further layer, as EAGLE and MTP do. */
  readonly speculationMethod?: string;
  readonly memoryUtilization?: number;
  /** Used unless `latency` is given. */
  readonly latencyModel?: typeof LATENCY_MODELS[number];
  readonly alphas?: readonly number[];
  readonly betas?: readonly number[];
}

/** Those of BLIS, and of a server that is known only by its speed. */
export const SIMULATOR_DEFAULTS = {
  maxNumSeqs: 256,
  maxBatchedTokens: 2048,
  blockTokens: 16,
  memoryUtilization: 0.9,
} as const;

/** What stands in for a limit that nobody has named. */
export const UNLIMITED = { kvBlocks: 2 ** 32, maxModelLength: 2 ** 31 - 1 } as const;

/** Those of `vllm serve` on this GPU. */
export function vllmDefaults(gpu: Gpu): Limits {
  const isLarge = gpu.usableGiB >= 70 && !/a100/i.test(gpu.name);
  return {
    ...SIMULATOR_DEFAULTS,
    ...(isLarge && { maxNumSeqs: 1024, maxBatchedTokens: gpu.usableGiB >= 160 ? 16384 : 8192 }),
    memoryUtilization: 0.92,
  };
}

/** The model that the options name, in the precisions that they ask for. */
export function modelIn({ model = DEFAULT_MODEL, quantization, kvBytes }: InstanceOptions): Model {
  const checkpoint = typeof model === "string" ? findModel(model) : model;
  if (quantization !== undefined && !Object.hasOwn(METHODS, quantization)) {
    throw new InputError(
      `unknown quantization ${quantization}; use ${Object.keys(METHODS).join(", ")}`,
    );
  }
  const formats = METHODS[quantization ?? "auto"];
  const [own = "none"] = quantizationsOf(checkpoint);
  const isOwn = formats.length === 0 || formats.includes(own);
  const weighed = isOwn ? checkpoint : requantized(checkpoint, formats[0]);
  return kvBytes ? { ...weighed, kvBytes } : weighed;
}

export function deploymentOf(options: InstanceOptions): Deployment {
  const { hardware = DEFAULT_GPU, tp = 1, ranks = 1, expertParallel = false } = options;
  return {
    model: modelIn(options),
    gpu: typeof hardware === "string" ? findGpu(hardware, options.gpus) : hardware,
    ...{ tp, ranks, expertParallel },
    engine: options.engine ?? "vllm",
    asyncScheduling: options.asyncScheduling ?? options.latencyModel !== "trained-physics",
    drafts: options.speculation?.drafts ?? 0,
    hasDrafter: !/^(ngram|suffix)/.test(options.speculationMethod ?? ""),
  };
}

/**
 * Fills in the defaults, and derives what follows from the model and the GPU.
 * @throws DoesNotFit if the model cannot be so split, or leaves no room for a cache.
 */
export function instanceConfig(options: InstanceOptions = {}): InstanceConfig {
  const deployment = deploymentOf(options);
  const isPhysical = !options.latency && options.latencyModel !== "trained-physics";
  const defaults = isPhysical ? vllmDefaults(deployment.gpu) : SIMULATOR_DEFAULTS;
  const maxBatchedTokens = options.maxBatchedTokens ?? defaults.maxBatchedTokens;
  const limits = {
    // As in vLLM, the default gives way to a small budget.
    maxNumSeqs: options.maxNumSeqs ??
      Math.min(defaults.maxNumSeqs, isPhysical ? maxBatchedTokens : Infinity),
    maxBatchedTokens,
    blockTokens: options.blockTokens ?? defaults.blockTokens,
    memoryUtilization: options.memoryUtilization ?? defaults.memoryUtilization,
  };
  const derived = (isPhysical ? physicalServer : plainServer)(options, deployment, limits);
  const [joinUs, finishUs, perOutputTokenUs] = options.alphas?.map(Math.floor) ?? [];
  const facts = derived.facts &&
    { ...derived.facts, choices: choicesOf(options, deployment, limits) };
  const optional = OPTIONAL.map((key) => [key, options[key] ?? { ...derived, facts }[key]]);
  return {
    maxNumSeqs: limits.maxNumSeqs,
    maxBatchedTokens,
    longPrefillTokens: options.longPrefillTokens ?? 0,
    blockTokens: limits.blockTokens,
    kvBlocks: derived.kvBlocks,
    maxModelLength: options.maxModelLength ?? deployment.model.maxLength,
    scheduler: options.scheduler ?? "fcfs",
    asyncScheduling: deployment.asyncScheduling,
    latency: { ...derived.latency, ...(options.alphas && { joinUs, finishUs, perOutputTokenUs }) },
    ...Object.fromEntries(optional.filter(([, value]) => value !== undefined)),
    ...(options.prefixCaching === false && { prefixCaching: false }),
    ...(deployment.ranks > 1 && { ranks: deployment.ranks }),
  };
}

/** The instance, or undefined if it cannot exist on its GPUs. */
export function fittingInstance(options: InstanceOptions): InstanceConfig | undefined {
  try {
    return instanceConfig(options);
  } catch (error) {
    if (!(error instanceof DoesNotFit)) throw error;
  }
}

const OPTIONAL = [
  "reservesWholePrompt",
  "uncapsLonePrefill",
  "cacheLayout",
  "speculation",
  "facts",
] as const;

type Derived = Partial<InstanceConfig> & Pick<InstanceConfig, "latency" | "kvBlocks">;

/** vLLM as it is. */
function physicalServer(options: InstanceOptions, deployment: Deployment, limits: Limits): Derived {
  const { model } = deployment;
  const fault = splitFault(model, deployment);
  if (fault) throw new DoesNotFit(fault);
  const { gpuBlockBytes, cacheLayout } = blocksOf(deployment, limits.blockTokens);
  return {
    latency: physical(deployment),
    kvBlocks: options.kvBlocks ?? kvBlocks(deployment, limits),
    reservesWholePrompt: true,
    uncapsLonePrefill: true,
    cacheLayout,
    facts: {
      ...factsOf(deployment, gpuBlockBytes, unmeasuredCaveats(model)),
      error: typicalError(model, deployment.ranks),
    },
  };
}

const PLAIN_FAMILIES = ["full+dense", "full+experts"];

/** A server with BLIS's rules, at BLIS's speed or at a given one. */
function plainServer(options: InstanceOptions, deployment: Deployment, limits: Limits): Derived {
  const { model, ranks, expertParallel } = deployment;
  const blocks = options.kvBlocks ?? trainedKvBlocks(deployment, limits);
  if (options.latency) return { latency: options.latency, kvBlocks: blocks };
  if (expertParallel || (ranks > 1 && model.experts > 1)) {
    throw new InputError(
      `--latency-model trained-physics has no cost for ${
        expertParallel ? "--enable-expert-parallel" : "--dp with experts"
      }; leave one out`,
    );
  }
  const caveats = PLAIN_FAMILIES.includes(familyOf(model)) ? [] : [
    `trained-physics takes every layer of ${model.name} for full attention with one kind of ` +
    "feed-forward block, so its cache looks too small and long contexts too slow; the default " +
    "--latency-model prices each kind",
  ];
  return {
    latency: trainedPhysics(deployment, options.betas),
    kvBlocks: blocks,
    facts: factsOf(deployment, trainedBlockBytes(deployment, limits.blockTokens), caveats),
  };
}

function factsOf(
  { model, gpu, tp, ranks }: Deployment,
  gpuBlockBytes: number,
  caveats: readonly string[],
): DeploymentFacts {
  return {
    hardware: gpu.name,
    tp,
    gpus: tp * ranks,
    parameters: parameters(model),
    activeParameters: activeParameters(model),
    weightBytes: weightBytes(model),
    kvBytesPerToken: Math.round(kvBytesPerToken(model)),
    gpuBlockBytes,
    caveats: [...model.caveats, ...caveats],
  };
}

function choicesOf(
  { latencyModel = "physical", betas, speculationMethod }: InstanceOptions,
  { model, engine, expertParallel }: Deployment,
  { memoryUtilization }: Limits,
): DeploymentFacts["choices"] {
  return {
    "latency-model": latencyModel,
    "quantization": quantizationsOf(model)[0] ?? "none",
    "kv-cache-dtype": model.kvBytes === 1 ? "fp8" : "bfloat16",
    "server-type": engine,
    "enable-expert-parallel": expertParallel,
    "gpu-memory-utilization": memoryUtilization,
    ...(betas && { "beta-coeffs": betas.join() }),
    ...(speculationMethod && { "speculative-method": speculationMethod }),
  };
}
