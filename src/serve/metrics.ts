import type { Metric, MetricSample } from "../http/prometheus.ts";
import { type HistogramName, HISTOGRAMS } from "./meter.ts";
import type { RealTimeCluster } from "./real_time_cluster.ts";

/** The simulated server's metrics under vLLM's names. Each instance is one `engine`. */
export function vllmMetrics(
  { fleet: { ranks: instances }, meters, config }: RealTimeCluster,
  model: string,
): Metric[] {
  const metric = (
    name: string,
    help: string,
    read: (at: number) => number | MetricSample[],
    type: Metric["type"] = name.endsWith("_total") ? "counter" : "gauge",
  ): Metric => ({
    name: `vllm:${name}`,
    type,
    help,
    samples: instances.flatMap((_, engine) => {
      const found = read(engine);
      const samples: MetricSample[] = typeof found === "number" ? [{ value: found }] : found;
      return samples.map((s) => ({ ...s, labels: { engine, model_name: model, ...s.labels } }));
    }),
  });
  const batches = instances.map((instance) => instance.batch);
  const running = (at: number): number => batches[at].running.size;
  const { blockTokens, kvBlocks } = config.instance;
  // vLLM gives the blocks of all its engines under each, and the tokens of that one alone.
  const cache = {
    block_size: blockTokens,
    num_gpu_blocks: kvBlocks * instances.length,
    kv_cache_size_tokens: kvBlocks * blockTokens,
    enable_prefix_caching: "True",
  };
  return [
    metric("num_requests_running", "Requests in the batch.", running),
    metric("num_requests_waiting", "Requests queued.", (at) => instances[at].load - running(at)),
    metric("kv_cache_usage_perc", "KV cache in use, 0 to 1.", (at) => instances[at].kvUsage),
    metric("prefix_cache_queries_total", "Tokens looked up.", (at) => batches[at].prompts.tokens),
    metric("prefix_cache_hits_total", "Tokens found cached.", (at) => batches[at].prompts.gpuHits),
    metric("num_preemptions_total", "Preemptions.", (at) => batches[at].preemptions),
    metric(
      "request_success_total",
      "Requests completed.",
      (at) =>
        Object.entries(meters[at].finished)
          .map(([finished_reason, value]) => ({ value, labels: { finished_reason } })),
    ),
    metric("prompt_tokens_total", "Prompt tokens.", (at) => meters[at].promptTokens),
    metric(
      "prompt_tokens_cached_total",
      "Those that were cached.",
      (at) => meters[at].cachedTokens,
    ),
    metric("generation_tokens_total", "Tokens generated.", (at) => meters[at].outputTokens),
    metric("cache_config_info", "The size of the KV cache.", () => [{ value: 1, labels: cache }]),
    ...Object.entries(HISTOGRAMS).map(([name, { help }]) =>
      metric(name, help, (at) => meters[at].histograms[name as HistogramName].samples, "histogram")
    ),
  ];
}
