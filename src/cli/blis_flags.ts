// BLIS's flags that we lack. They are refused by name, since ignoring one would change the result.

const BY_REMEDY: Record<string, string> = {
  "use --max-num-seqs": "max-num-running-reqs",
  "use --max-num-batched-tokens": "max-num-scheduled-tokens",
  "models and GPUs are built in; see --model-config-folder": "defaults-filepath",
  "the router here always sees the present state; leave it out":
    "cache-signal-delay snapshot-refresh-interval",
  "it is not needed here; leave it out": "lazy-generation",
  "a live run always takes cache hits from usage or from the server's /metrics":
    "scrape-kv-metrics kv-metrics-url vllm-commit",
  "use --event-log to see each decision": "trace-level counterfactual-k summarize-trace",
  "data and expert parallelism are not modelled": "dp enable-expert-parallel moe-comm-backend",
  "KV offloading is not modelled":
    "kv-cpu-blocks kv-offload-threshold kv-transfer-bandwidth kv-transfer-base-latency " +
    "kv-offload-config",
  "LoRA adapters are not modelled":
    "lora-scorer-weight lora-config lora-adapter-capacity lora-load-base-latency-us " +
    "lora-load-bandwidth-bytes-us lora-footprint-bytes-per-rank " +
    "adapter-reference adapter-mape-threshold sim-metrics-blind",
  "separate prefill and decode pools are not modelled":
    "prefill-instances decode-instances prefill-decode-instances pd-decider " +
    "pd-transfer-bandwidth pd-transfer-base-latency pd-transfer-contention pd-prefix-threshold " +
    "prefill-routing-scorers decode-routing-scorers encode-instances encode-decider prefill-tp " +
    "decode-tp prefill-hardware decode-hardware prefill-latency-model decode-latency-model " +
    "prefill-max-model-len decode-max-model-len",
  "a gateway with admission or flow control is not modelled":
    "admission-policy admission-latency routing-latency token-bucket-capacity " +
    "token-bucket-refill-rate flow-control saturation-detector dispatch-order slo-targets " +
    "max-gateway-queue-depth queue-depth-threshold kv-cache-util-threshold per-band-capacity " +
    "usage-limit-threshold fairness-policy request-ttl queue-shedding dispatch-tick-interval " +
    "in-flight-eviction policy-config",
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
