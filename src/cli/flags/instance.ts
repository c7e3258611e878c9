// One simulated server: its model, its GPUs and its limits.
import type { Option } from "commander";
import { InputError } from "../../errors.ts";
import { DEFAULT_GPU, findGpu } from "../../model/catalog.ts";
import { ENGINES } from "../../model/deployment.ts";
import { type Gpu, GPUS, gpusFromConfig } from "../../model/gpus.ts";
import type { InstanceConfig } from "../../model/instance.ts";
import { type InstanceOptions, LATENCY_MODELS } from "../../model/instance_options.ts";
import { SCHEDULERS } from "../../model/limits.ts";
import { KV_CACHE_DTYPES, METHODS, QUANTIZATIONS } from "../../model/precision.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { bareName } from "../../trace/spelling.ts";
import { YamlFile } from "../../trace/yaml_file.ts";
import { flag } from "../flag.ts";
import { claimInput } from "../output_file.ts";
import { warn } from "../stdio.ts";
import { listOf, numberIn, oneOf, type Parser, wholeIn } from "../values.ts";
import { type SpeculationFlags, speculationFlags, speculationOf } from "./speculation.ts";
import { keyOf, tokensIn, withVllmNames } from "./vllm_values.ts";

export { describedModelOf, modelOf } from "./checkpoint.ts";

export interface InstanceFlags extends SpeculationFlags {
  readonly model?: string;
  readonly modelConfigFolder?: string;
  /** Once it has set the other flags, it is gone. */
  readonly vllmArgs?: string;
  readonly quantization?: string;
  readonly kvCacheDtype?: string;
  readonly hardware?: string;
  readonly hardwareConfig?: string;
  readonly tp?: number;
  readonly dp?: number;
  readonly enableExpertParallel?: boolean;
  readonly serverType?: string;
  readonly latencyModel?: InstanceOptions["latencyModel"];
  readonly latencyProfile?: string;
  readonly alphaCoeffs?: number[];
  readonly betaCoeffs?: number[];
  readonly asyncScheduling?: boolean;
  readonly enablePrefixCaching?: boolean;
  readonly schedulerReserveFullIsl?: boolean;
  readonly maxNumSeqs?: number;
  readonly maxNumBatchedTokens?: number;
  readonly longPrefillTokenThreshold?: number;
  readonly blockSizeInTokens?: number;
  readonly totalKvBlocks?: number;
  readonly gpuMemoryUtilization?: number;
  readonly maxModelLen?: number;
  readonly scheduler?: InstanceConfig["scheduler"];
}

/** A parser that first turns another spelling into ours. */
function respelled<T>(parse: Parser<T>, respell: (text: string) => string): Parser<T> {
  return Object.assign((text: string) => parse(respell(text)), { words: parse.words });
}

const parseEngine = respelled(oneOf(ENGINES), (text) => {
  const wanted = bareName(text).replace(/^trt/, "tensorrt");
  return ENGINES.find((engine) => bareName(engine) === wanted) ?? text;
});
const parseScheduler = respelled(
  oneOf(SCHEDULERS),
  (text) => text.replace(/^priority$/, "$&-fcfs"),
);
const parseLength = respelled(tokensIn(0), (text) => text.replace(/^(auto|-1)$/i, "0"));

export function instanceFlags(): Option[] {
  return [...deploymentFlags(), ...speedFlags(), ...limitFlags(), ...speculationFlags()];
}

function deploymentFlags(): Option[] {
  return [
    flag(
      "--model <name>",
      "from `replay catalog`, or a checkpoint's folder (default: the trace header's, else " +
        "Llama-3.1-8B; live, the server's first)",
    ),
    flag("--model-config-folder <folder>", "holds the config.json of a model not in the catalog"),
    flag("--vllm-args <line>", "a whole `vllm serve` command; flags beside it win"),
    flag(
      "--quantization <format>",
      `${QUANTIZATIONS.join(", ")} or a method of vLLM (default: the checkpoint's)`,
      keyOf(METHODS, QUANTIZATIONS),
    ),
    flag(
      "--kv-cache-dtype <type>",
      "auto (default: the checkpoint's), bfloat16 or fp8",
      keyOf(KV_CACHE_DTYPES, ["auto", "bfloat16", "fp8"]),
    ),
    flag("--hardware <gpu>", `such as A100-80, H200 or MI300X (default ${DEFAULT_GPU})`),
    flag("--hardware-config <file>", "describes further GPUs, as BLIS's file does"),
    ...withVllmNames(
      flag("--tp <n>", "GPUs that share each layer (default 1)", wholeIn(1, 1024)),
      "--tensor-parallel-size",
    ),
    ...withVllmNames(
      flag("--dp <n>", "data-parallel ranks of --tp GPUs each (default 1)", wholeIn(1, 1024)),
      "--data-parallel-size",
    ),
    flag("--enable-expert-parallel", "each GPU holds whole experts, not a slice of each"),
    flag("--no-enable-expert-parallel", "the default").hideHelp(),
  ];
}

function speedFlags(): Option[] {
  const coefficient = numberIn(0, 1e9);
  return [
    flag("--server-type <type>", `${ENGINES.join(", ")} (default vllm)`, parseEngine),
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
    flag("--no-async-scheduling", "a newcomer joins the very next step, and the GPU waits between"),
  ];
}

function limitFlags(): Option[] {
  const usual = "(default: vLLM's on that GPU)";
  return [
    flag("--max-num-seqs <n>", `requests in a batch ${usual}`, tokensIn(1)),
    flag("--max-num-batched-tokens <n>", `tokens in a step ${usual}`, tokensIn(1)),
    flag(
      "--long-prefill-token-threshold <n>",
      "one request's prompt tokens in a step",
      tokensIn(0),
    ),
    ...withVllmNames(
      flag("--block-size-in-tokens <n>", "KV block size (default 16)", wholeIn(1, 2 ** 16)),
      "--block-size",
    ),
    ...withVllmNames(
      flag("--total-kv-blocks <n>", "of a rank (default: what fits)", wholeIn(1, 2 ** 40)),
      "--num-gpu-blocks-override",
    ),
    flag("--gpu-memory-utilization <share>", "default 0.92", numberIn(0.01, 1)),
    flag("--max-model-len <n>", "longest prompt plus reply (default: the model's)", parseLength),
    flag("--enable-prefix-caching", "the default").hideHelp(),
    flag("--no-enable-prefix-caching", "compute every prompt in full"),
    flag("--scheduler-reserve-full-isl", "the default").hideHelp(),
    flag("--no-scheduler-reserve-full-isl", "admit a request if its first chunk fits"),
    ...withVllmNames(
      flag(
        "--scheduler <name>",
        "fcfs (default), priority-fcfs or sjf (shortest first)",
        parseScheduler,
      ),
      "--scheduling-policy",
    ),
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
  if (flags.vllmArgs !== undefined) {
    throw new InputError("--vllm-args cannot be varied; vary the flags within it");
  }
  return {
    quantization: flags.quantization,
    kvBytes: KV_CACHE_DTYPES[flags.kvCacheDtype ?? "auto"],
    tp: flags.tp,
    ranks: flags.dp,
    expertParallel: flags.enableExpertParallel,
    engine: ENGINES.find((engine) => engine === flags.serverType),
    maxModelLength: flags.maxModelLen || undefined,
    latencyModel: flags.latencyModel,
    alphas: flags.alphaCoeffs,
    betas: flags.betaCoeffs,
    asyncScheduling: flags.asyncScheduling,
    prefixCaching: flags.enablePrefixCaching,
    reservesWholePrompt: flags.schedulerReserveFullIsl,
    maxNumSeqs: flags.maxNumSeqs,
    maxBatchedTokens: flags.maxNumBatchedTokens,
    longPrefillTokens: flags.longPrefillTokenThreshold,
    blockTokens: flags.blockSizeInTokens,
    kvBlocks: flags.totalKvBlocks,
    memoryUtilization: flags.gpuMemoryUtilization,
    scheduler: flags.scheduler,
    ...speculationOf(flags),
  };
}

/** Those of `--hardware-config`, then the catalog's. */
export async function gpusOf({ hardwareConfig }: InstanceFlags): Promise<readonly Gpu[]> {
  if (hardwareConfig === undefined) return GPUS;
  claimInput(hardwareConfig);
  return gpusFromConfig(await YamlFile.read(hardwareConfig, warn));
}

export async function gpuOf(flags: InstanceFlags): Promise<Gpu> {
  return findGpu(flags.hardware ?? DEFAULT_GPU, await gpusOf(flags));
}
