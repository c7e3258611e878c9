// One simulated server: its model, its GPUs and its limits.
import { basename, join, resolve } from "node:path";
import type { Option } from "commander";
import { InputError } from "../../errors.ts";
import {
  DEFAULT_GPU,
  DEFAULT_MODEL,
  findGpu,
  findModel,
  type Gpu,
  type ModelShape,
} from "../../model/catalog.ts";
import type { InstanceConfig } from "../../model/instance.ts";
import {
  type InstanceOptions,
  LATENCY_MODELS,
  SIMULATOR_DEFAULTS,
} from "../../model/instance_options.ts";
import { gpusFromConfig, modelFromConfig } from "../../model/descriptions.ts";
import { SCHEDULERS } from "../../model/limits.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { YamlFile } from "../../trace/yaml_file.ts";
import { flag } from "../flag.ts";
import { warn } from "../stdio.ts";
import { listOf, numberIn, oneOf, wholeIn } from "../values.ts";

export interface InstanceFlags {
  readonly model?: string;
  readonly modelConfigFolder?: string;
  readonly hardware?: string;
  readonly hardwareConfig?: string;
  readonly tp?: number;
  readonly latencyModel?: InstanceOptions["latencyModel"];
  readonly latencyProfile?: string;
  readonly alphaCoeffs?: number[];
  readonly betaCoeffs?: number[];
  readonly asyncScheduling?: boolean;
  readonly maxNumSeqs?: number;
  readonly maxNumBatchedTokens?: number;
  readonly longPrefillTokenThreshold?: number;
  readonly blockSizeInTokens?: number;
  readonly totalKvBlocks?: number;
  readonly gpuMemoryUtilization?: number;
  readonly maxModelLen?: number;
  readonly scheduler?: InstanceConfig["scheduler"];
}

export function instanceFlags(): Option[] {
  const { maxNumSeqs, maxBatchedTokens, blockTokens, memoryUtilization } = SIMULATOR_DEFAULTS;
  const coefficient = numberIn(0, 1e9);
  return [
    flag(
      "--model <name>",
      "default: the trace header's, else Llama-3.1-8B; live, the server's first",
    ),
    flag("--model-config-folder <folder>", "holds the config.json of a model not in the catalog"),
    flag("--hardware <gpu>", `such as A100-80, H200 or L40S (default ${DEFAULT_GPU})`),
    flag("--hardware-config <file>", "describes further GPUs, as BLIS's file does"),
    flag("--tp <n>", "GPUs an instance (default 1)", wholeIn(1, 1024)),
    flag(
      "--latency-model <name>",
      "physical (default), or BLIS's trained-physics",
      oneOf(LATENCY_MODELS),
    ),
    flag("--latency-profile <file>", "a server that `replay fit` has learned; needs no --model"),
    flag(
      "--alpha-coeffs <list>",
      "µs to join the queue, to end a reply, a token",
      listOf(coefficient, 3, 3),
    ),
    flag(
      "--beta-coeffs <list>",
      "the step coefficients of trained-physics",
      listOf(coefficient, 7, 11),
    ),
    flag("--async-scheduling", "a newcomer waits one step more (default, but for trained-physics)"),
    flag("--no-async-scheduling", "a newcomer joins the very next step"),
    flag("--max-num-seqs <n>", `requests in a batch (default ${maxNumSeqs})`, wholeIn(1)),
    flag(
      "--max-num-batched-tokens <n>",
      `tokens in a step (default ${maxBatchedTokens})`,
      wholeIn(1),
    ),
    flag("--long-prefill-token-threshold <n>", "one request's prompt tokens in a step", wholeIn(0)),
    flag(
      "--block-size-in-tokens <n>",
      `KV block size (default ${blockTokens})`,
      wholeIn(1, 2 ** 16),
    ),
    flag(
      "--total-kv-blocks <n>",
      "an instance (default: what fits in memory)",
      wholeIn(1, 2 ** 40),
    ),
    flag("--gpu-memory-utilization <share>", `default ${memoryUtilization}`, numberIn(0.01, 1)),
    flag("--max-model-len <n>", "longest prompt plus reply (default: the model's)", wholeIn(0)),
    flag("--scheduler <name>", "fcfs (default) or priority-fcfs", oneOf(SCHEDULERS)),
  ];
}

/** The flags, and for those not given what a trace's header says of its server. 0 is not a value. */
export function withHeaderSettings<Flags extends InstanceFlags>(
  flags: Flags,
  server: TraceHeader["server"] = {},
): Flags {
  return {
    ...flags,
    tp: flags.tp ?? (server.tensor_parallel || undefined),
    maxModelLen: flags.maxModelLen || server.max_model_len || undefined,
    maxNumSeqs: flags.maxNumSeqs ?? (server.max_num_seqs || undefined),
    blockSizeInTokens: flags.blockSizeInTokens ?? (server.block_size || undefined),
    gpuMemoryUtilization: flags.gpuMemoryUtilization ??
      (server.gpu_memory_utilization || undefined),
  };
}

/** Everything but the model and the GPU. */
export function instanceOptionsOf(flags: InstanceFlags): InstanceOptions {
  return {
    tp: flags.tp,
    maxModelLength: flags.maxModelLen,
    latencyModel: flags.latencyModel,
    alphas: flags.alphaCoeffs,
    betas: flags.betaCoeffs,
    asyncScheduling: flags.asyncScheduling,
    maxNumSeqs: flags.maxNumSeqs,
    maxBatchedTokens: flags.maxNumBatchedTokens,
    longPrefillTokens: flags.longPrefillTokenThreshold,
    blockTokens: flags.blockSizeInTokens,
    kvBlocks: flags.totalKvBlocks,
    memoryUtilization: flags.gpuMemoryUtilization,
    scheduler: flags.scheduler,
  };
}

export async function gpuOf(flags: InstanceFlags): Promise<Gpu> {
  const gpus = flags.hardwareConfig === undefined
    ? undefined
    : gpusFromConfig(await YamlFile.read(flags.hardwareConfig, warn));
  return findGpu(flags.hardware ?? DEFAULT_GPU, gpus);
}

export async function modelOf(flags: InstanceFlags, headerModel?: string): Promise<ModelShape> {
  const folder = flags.modelConfigFolder;
  if (folder !== undefined) {
    const path = folder.endsWith(".json") ? folder : join(folder, "config.json");
    const name = flags.model ?? basename(resolve(path, ".."));
    return modelFromConfig(await YamlFile.read(path, warn), name, (key) => {
      warn(
        `${path}: ${key} is not modelled, so figures will be off; \`replay fit\` can learn them`,
      );
    });
  }
  try {
    return findModel(flags.model ?? headerModel ?? DEFAULT_MODEL);
  } catch (error) {
    if (flags.model !== undefined || !(error instanceof InputError)) throw error;
    throw new InputError(`the trace header's server.model: ${error.message}`);
  }
}
