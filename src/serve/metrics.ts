// The simulated server's metrics under vLLM's names. Each rank of each instance is one `engine`.
import type { Metric, MetricSample } from "../http/prometheus.ts";
import type { Rank } from "../sim/rank.ts";
import { type HistogramName, HISTOGRAMS, type Meter } from "./meter.ts";
import type { RealTimeCluster } from "./real_time_cluster.ts";

interface Engine {
  readonly rank: Rank;
  readonly meter: Meter;
  readonly nowUs: number;
  /** The KV blocks of all engines. */
  readonly allBlocks: number;
}

/** A metric's name, its help, and an engine's samples of it: undefined if it has none. */
type Series = [
  name: string,
  help: string,
  read: (engine: Engine) => number | MetricSample[] | undefined,
];

function labelled(label: string, values: object): MetricSample[] {
  return Object.entries(values).map(([text, value]) => ({ value, labels: { [label]: text } }));
}

/** vLLM gives the blocks of all its engines under each, and the tokens of that one alone. */
function cacheInfo({ rank: { config }, allBlocks }: Engine): MetricSample[] {
  const labels = {
    block_size: config.blockTokens,
    num_gpu_blocks: allBlocks,
    kv_cache_size_tokens: config.kvBlocks * config.blockTokens,
    enable_prefix_caching: config.prefixCaching === false ? "False" : "True",
  };
  return [{ value: 1, labels }];
}

const SERIES: Series[] = [
  ["num_requests_running", "Requests in the batch.", ({ rank }) => rank.batch.running.size],
  ["num_requests_waiting", "Requests queued.", ({ rank, nowUs }) => rank.waitingAt(nowUs)],
  ["kv_cache_usage_perc", "KV cache in use, 0 to 1.", ({ rank }) => rank.kvUsage],
  ["cache_config_info", "The size of the KV cache.", cacheInfo],
  ["num_preemptions_total", "Preemptions.", ({ rank }) => rank.batch.preemptions],
  ["prefix_cache_queries_total", "Tokens looked up.", ({ rank }) => rank.batch.prompts.tokens],
  ["prefix_cache_hits_total", "Tokens found on the GPU.", ({ rank }) => rank.batch.prompts.gpuHits],
  [
    "external_prefix_cache_queries_total",
    "Tokens looked up in CPU memory.",
    ({ rank: { batch: { tier, prompts } } }) => tier && prompts.tokens - prompts.gpuHits,
  ],
  [
    "external_prefix_cache_hits_total",
    "Tokens found there.",
    ({ rank: { batch } }) => batch.tier && batch.prompts.cpuHits,
  ],
  [
    "request_success_total",
    "Requests completed.",
    ({ meter }) => labelled("finished_reason", meter.finished),
  ],
  ["prompt_tokens_total", "Prompt tokens.", ({ meter }) => meter.promptTokens],
  ["prompt_tokens_cached_total", "Those that were cached.", ({ meter }) => meter.cachedTokens],
  ["generation_tokens_total", "Tokens generated.", ({ meter }) => meter.outputTokens],
  ["spec_decode_num_drafts_total", "Drafts.", ({ rank }) => rank.batch.decoders.drafter?.drafts],
  [
    "spec_decode_num_draft_tokens_total",
    "Tokens drafted.",
    ({ rank }) => rank.batch.decoders.drafter?.draftTokens,
  ],
  [
    "spec_decode_num_accepted_tokens_total",
    "Those that were accepted.",
    ({ rank }) => rank.batch.decoders.drafter?.acceptedTokens,
  ],
  [
    "spec_decode_num_accepted_tokens_per_pos_total",
    "The same, by their place in a draft.",
    ({ rank }) => labelled("position", rank.batch.decoders.drafter?.acceptedByPosition ?? []),
  ],
];

const HISTOGRAM_SERIES = Object.entries(HISTOGRAMS).map((
  [name, { help }],
): Series => [name, help, ({ meter }) => meter.histograms[name as HistogramName].samples]);

/** What a scrape finds now. A metric of a feature that is off is left out. */
export function vllmMetrics(cluster: RealTimeCluster, model: string): Metric[] {
  const { fleet: { ranks, gateway }, meters } = cluster;
  const nowUs = cluster.advance();
  const allBlocks = ranks.reduce((sum, { config }) => sum + config.kvBlocks, 0);
  const metricOf = ([name, help, read]: Series): Metric & { samples: MetricSample[] } => ({
    name: `vllm:${name}`,
    type: name in HISTOGRAMS ? "histogram" : name.endsWith("_total") ? "counter" : "gauge",
    help,
    samples: ranks.flatMap((rank, engine) => {
      const found = read({ rank, meter: meters[engine], nowUs, allBlocks }) ?? [];
      const samples: MetricSample[] = typeof found === "number" ? [{ value: found }] : found;
      return samples.map((s) => ({ ...s, labels: { engine, model_name: model, ...s.labels } }));
    }),
  });
  const metrics = [...SERIES, ...HISTOGRAM_SERIES].map(metricOf)
    .filter(({ samples }) => samples.length > 0);
  if (!gateway) return metrics;
  const name = "inference_extension_flow_control_queue_size";
  return [...metrics, {
    name,
    type: "gauge",
    help: "Requests at the gateway.",
    samples: gateway.queued,
  }];
}
