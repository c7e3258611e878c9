// BLIS's flags that we lack. They are refused by name, since ignoring one would change the result.

const BY_REMEDY: Record<string, string> = {
  "use --max-num-seqs": "max-num-running-reqs",
  "use --max-num-batched-tokens": "max-num-scheduled-tokens",
  "models and GPUs are built in; see --model-config-folder": "defaults-filepath",
  "it is not needed here; leave it out": "lazy-generation",
  "a live run always takes cache hits from usage or from the server's /metrics":
    "scrape-kv-metrics kv-metrics-url vllm-commit",
  "use --event-log to see each decision": "trace-level counterfactual-k summarize-trace",
  "the traffic between experts is priced in one way; leave it out": "moe-comm-backend",
  "use --kv-offloading-size and --kv-offloading-bandwidth":
    "kv-cpu-blocks kv-offload-threshold kv-transfer-bandwidth kv-transfer-base-latency " +
    "kv-offload-config",
  "LoRA adapters are not modelled":
    "lora-scorer-weight lora-config lora-adapter-capacity lora-load-base-latency-us " +
    "lora-load-bandwidth-bytes-us lora-footprint-bytes-per-rank " +
    "adapter-reference adapter-mape-threshold sim-metrics-blind",
  "a pool that encodes images is not modelled": "encode-instances encode-decider",
  "give its settings as flags, or in --config": "policy-config",
  "`replay report` on both runs compares their cache hit rates":
    "sim-metrics hit-rate-tolerance-pp",
  "preemption follows --scheduler": "preemption-policy",
  "autoscaling is not modelled": "model-autoscaler-interval-us",
  "use --assert, or `replay sweep`":
    "fitness-weights detectors saturation-config saturation-report saturation-final-window",
};

/** The message for `--name`, if it is such a flag. */
export function blisFlagRefusal(name: string): string | undefined {
  const found = Object.entries(BY_REMEDY).find(([, names]) => names.split(" ").includes(name));
  return found && `--${name} is a BLIS flag that replay lacks: ${found[0]}`;
}
