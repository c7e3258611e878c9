import type { Metric } from "../http/prometheus.ts";
import type { RealTimeCluster } from "./real_time_cluster.ts";

/** The simulated server's metrics under vLLM's names. Each instance is one `engine`. */
export function vllmMetrics(
  { instances, totals, config }: RealTimeCluster,
  model: string,
): Metric[] {
  const metric = (
    name: string,
    help: string,
    valueOf: (at: number) => number,
    labels = {},
  ): Metric => ({
    name: `vllm:${name}`,
    type: name.endsWith("_total") ? "counter" : "gauge",
    help,
    samples: instances.map((_, engine) => ({
      value: valueOf(engine),
      labels: { engine, model_name: model, ...labels },
    })),
  });
  const batches = instances.map((instance) => instance.batch);
  const running = (at: number): number => batches[at].running.size;
  return [
    metric("num_requests_running", "Requests in the batch.", running),
    metric("num_requests_waiting", "Requests queued.", (at) => instances[at].load - running(at)),
    metric("kv_cache_usage_perc", "KV cache in use, 0 to 1.", (at) => instances[at].kvUsage),
    metric("prefix_cache_queries_total", "Tokens looked up.", (at) => batches[at].queriedTokens),
    metric("prefix_cache_hits_total", "Tokens found cached.", (at) => batches[at].hitTokens),
    metric("num_preemptions_total", "Preemptions.", (at) => batches[at].preemptions),
    metric("request_success_total", "Requests completed.", (at) => totals[at].requests, {
      finished_reason: "length",
    }),
    metric("prompt_tokens_total", "Their prompt tokens.", (at) => totals[at].promptTokens),
    metric("generation_tokens_total", "Their output tokens.", (at) => totals[at].outputTokens),
    metric("cache_config_info", "The size of the KV cache.", () => 1, {
      block_size: config.instance.blockTokens,
      num_gpu_blocks: config.instance.kvBlocks,
      enable_prefix_caching: "True",
    }),
  ];
}
