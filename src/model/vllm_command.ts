// A deployment as the command that starts it. `--vllm-args` reads it back.
import { deploymentOf, instanceConfig, type InstanceOptions } from "./instance_options.ts";

/** vLLM's names for our formats, where they differ. */
const VLLM_METHODS: Readonly<Record<string, string>> = {
  int4: "awq",
  nvfp4: "modelopt_fp4",
  int8: "int8_per_channel_weight_only",
};

/**
 * The limits are always spelled out, since vLLM's defaults change with its version.
 * @param more Further words, such as `["--kv-offloading-size", "64"]`.
 */
export function vllmCommand(options: InstanceOptions, more: readonly string[] = []): string {
  const { model, tp, ranks, expertParallel } = deploymentOf(options);
  const config = instanceConfig(options);
  const { quantization, kvBytes, speculation, speculationMethod: method } = options;
  // vLLM will not start if one request of the model's full length outgrows the cache.
  const outgrows = config.maxModelLength > config.kvBlocks * config.blockTokens;
  const values = {
    "tensor-parallel-size": tp,
    "data-parallel-size": ranks > 1 && ranks,
    "enable-expert-parallel": expertParallel,
    "quantization": quantization && (VLLM_METHODS[quantization] ?? quantization),
    "kv-cache-dtype": kvBytes && (kvBytes === 1 ? "fp8" : "bfloat16"),
    "max-num-seqs": config.maxNumSeqs,
    "max-num-batched-tokens": config.maxBatchedTokens,
    "gpu-memory-utilization": options.memoryUtilization ??
      config.facts?.choices?.["gpu-memory-utilization"],
    "block-size": config.blockTokens,
    "num-gpu-blocks-override": options.kvBlocks,
    "max-model-len": options.maxModelLength ?? (outgrows && "auto"),
    "long-prefill-token-threshold": config.longPrefillTokens,
    "scheduling-policy": config.scheduler === "priority-fcfs" && "priority",
    "no-async-scheduling": !config.asyncScheduling,
    "no-enable-prefix-caching": config.prefixCaching === false,
    "speculative-config": speculation &&
      JSON.stringify({ method, num_speculative_tokens: speculation.drafts }),
  };
  const words = Object.entries(values).flatMap(([name, value]) =>
    !value ? [] : value === true ? [`--${name}`] : [`--${name}`, String(value)]
  );
  return ["vllm", "serve", model.source ?? model.name, ...words, ...more].map(shellWord).join(" ");
}

export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
