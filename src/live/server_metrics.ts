// What an inference server says of itself in Prometheus's text format, under the names that vLLM
// and SGLang use now or once did.
import { type HttpClient, type HttpRequest, requestText } from "../http/client.ts";

/** One line of a Prometheus page. */
export interface Sample {
  labels: Record<string, string>;
  value: number;
}

/** What one engine is doing. Each data-parallel rank has a queue, a batch and a cache of its own. */
export interface EngineLoad {
  running: number;
  waiting: number;
  kvUsage?: number;
}

/** Each counter under its names, the newest first. They count from the server's start. */
const COUNTERS = {
  /** Prompt tokens found in the prefix cache, and looked up in it. */
  cacheHitTokens: [
    "vllm:prefix_cache_hits_total",
    "vllm:gpu_prefix_cache_hits_total",
    "sglang:cached_tokens_total",
  ],
  cacheQueryTokens: [
    "vllm:prefix_cache_queries_total",
    "vllm:gpu_prefix_cache_queries_total",
    "sglang:prompt_tokens_total",
  ],
  preemptions: ["vllm:num_preemptions_total", "sglang:num_retracted_requests_total"],
  /** Speculation: its rounds, the tokens that they proposed, and those that were kept. */
  drafts: ["vllm:spec_decode_num_drafts_total"],
  draftTokens: ["vllm:spec_decode_num_draft_tokens_total"],
  acceptedTokens: ["vllm:spec_decode_num_accepted_tokens_total"],
  queueSeconds: ["vllm:request_queue_time_seconds_sum", "sglang:queue_time_seconds_sum"],
  queued: ["vllm:request_queue_time_seconds_count", "sglang:queue_time_seconds_count"],
  prefillSeconds: ["vllm:request_prefill_time_seconds_sum"],
  prefilled: ["vllm:request_prefill_time_seconds_count"],
  ttftSeconds: ["vllm:time_to_first_token_seconds_sum", "sglang:time_to_first_token_seconds_sum"],
  started: ["vllm:time_to_first_token_seconds_count", "sglang:time_to_first_token_seconds_count"],
};

export type Counter = keyof typeof COUNTERS;

/** Each figure is undefined where the server does not give it. */
export interface ServerMetrics extends Partial<Record<Counter, number>> {
  engines?: number;
  /** Size of the KV cache, summed over the server's engines. */
  kvCapacityTokens?: number;
  blockTokens?: number;
  prefixCaching?: boolean;
  /** Share of the KV cache that running requests hold, from 0 to 1. */
  kvUsage?: number;
  running?: number;
  waiting?: number;
  /** Of the waiting, those that wait for KV blocks to arrive. */
  loading?: number;
  loads?: EngineLoad[];
}

const LINE = /^([a-zA-Z_:][\w:]*).*/gm;
const SAMPLE = /^[\w:]+(?:\{(.*)\})?[ \t]+(\S+)/;
const LABEL = /(?:^|,)\s*(\w+)="((?:[^"\\]|\\.)*)"/gy;
/** SGLang repeats a replica's figures for each of the processes that share its work. */
const SHARD_LABELS = ["tp_rank", "pp_rank", "moe_ep_rank"];

/** A page's lines by the name of their metric, not yet parsed: few of them are ever wanted. */
function linesByName(text: string): Map<string, string[]> {
  const families = new Map<string, string[]>();
  for (const [line, name] of text.matchAll(LINE)) {
    const lines = families.get(name);
    if (lines) lines.push(line);
    else families.set(name, [line]);
  }
  return families;
}

function samplesIn(lines: readonly string[]): Sample[] {
  return lines.flatMap((line) => {
    const [, pairs = "", value] = SAMPLE.exec(line) ?? [];
    if (!Number.isFinite(Number(value))) return [];
    const labels = [...pairs.matchAll(LABEL)].map(([, name, text]) => [
      name,
      text.replace(/\\(.)/g, (_, escaped) => escaped === "n" ? "\n" : escaped),
    ]);
    return [{ labels: Object.fromEntries(labels), value: Number(value) }];
  });
}

/** Groups a page's samples by name. Comments, other text and values not finite are skipped. */
export function parsePrometheus(text: string): Map<string, Sample[]> {
  const families = [...linesByName(text)].map(([name, lines]) => [name, samplesIn(lines)] as const);
  return new Map(families.filter(([, samples]) => samples.length > 0));
}

/** Undefined if there are no values, or one is unknown. */
export function total(values: readonly (number | undefined)[]): number | undefined {
  const sum = values.reduce<number>((sum, value) => sum + (value ?? NaN), 0);
  return values.length === 0 || Number.isNaN(sum) ? undefined : sum;
}

/** Of the samples that differ only in some labels, keeps the largest. */
function distinct(samples: readonly Sample[], ignored: readonly string[]): Map<string, Sample> {
  const kept = new Map<string, Sample>();
  for (const sample of samples) {
    const key = Object.entries(sample.labels).filter(([name]) => !ignored.includes(name)).join();
    if (!(kept.get(key)?.value! >= sample.value)) kept.set(key, sample);
  }
  return kept;
}

class Page {
  readonly #families: Map<string, string[]>;

  constructor(text: string) {
    this.#families = linesByName(text);
  }

  get isSglang(): boolean {
    return [...this.#families.keys()].some((name) => name.startsWith("sglang"));
  }

  /** A figure's samples, by engine. Some versions give it under its old and its new name. */
  find(...names: string[]): Map<string, Sample> {
    // Gateways turn the colon into an underscore.
    const lines = names.flatMap((name) => [name, name.replace(":", "_")])
      .map((name) => this.#families.get(name)).find(Boolean) ?? [];
    const samples = samplesIn(lines);
    // Beside its total, SGLang gives a gauge's part for each priority.
    const totals = samples.filter(({ labels }) => labels.priority === "");
    const isGauge = !/_(total|sum|count)$/.test(names[0]);
    return distinct(isGauge && totals.length > 0 ? totals : samples, SHARD_LABELS);
  }

  samples(...names: string[]): Sample[] {
    return [...this.find(...names).values()];
  }

  values(...names: string[]): number[] {
    return this.samples(...names).map(({ value }) => value);
  }
}

function cacheOf(page: Page): ServerMetrics {
  const vllm = page.samples("vllm:cache_config_info");
  const configs = vllm.length > 0 ? vllm : page.samples("sglang:cache_config_info");
  const labels = configs[0]?.labels ?? {};
  const [pageTokens] = page.values("sglang:page_size");
  const blockTokens = Number(labels.block_size ?? labels.page_size ?? pageTokens) || undefined;
  const sizes = [
    vllm.map(({ labels }) => Number(labels.kv_cache_size_tokens)),
    // vLLM sums its engines' blocks, and gives that sum under each of them.
    [...distinct(vllm, ["engine"]).values()]
      .map(({ labels }) => Number(labels.block_size) * Number(labels.num_gpu_blocks)),
    page.values("sglang:max_total_num_tokens"),
    page.values("sglang:num_pages").map((pages) => pages * pageTokens),
    configs.map(({ labels }) => Number(labels.page_size) * Number(labels.num_pages)),
  ];
  const pools = page.values("sglang:max_total_num_tokens", "sglang:num_pages");
  const caching = labels.enable_prefix_caching;
  return {
    engines: configs.length || pools.length || undefined,
    kvCapacityTokens: sizes.map(total).find(Boolean),
    blockTokens,
    prefixCaching: caching === "True" || caching === "False" ? caching === "True" : undefined,
  };
}

function loadOf(page: Page): ServerMetrics {
  const usage = page.find(
    "vllm:kv_cache_usage_perc",
    "vllm:gpu_cache_usage_perc",
    "sglang:token_usage",
  );
  const running = page.find(
    "vllm:num_requests_running",
    "sglang:num_running_reqs",
    "llamacpp:requests_processing",
  );
  const waiting = page.find(
    "vllm:num_requests_waiting",
    "sglang:num_queue_reqs",
    "llamacpp:requests_deferred",
  );
  const sum = (samples: Map<string, Sample>): number | undefined =>
    total([...samples.values()].map(({ value }) => value));
  const deferred = page.samples("vllm:num_requests_waiting_by_reason")
    .filter(({ labels }) => labels.reason === "deferred");
  const loads = [...running].map(([engine, { value }]) => ({
    running: value,
    waiting: waiting.get(engine)?.value ?? 0,
    kvUsage: usage.get(engine)?.value,
  }));
  return {
    kvUsage: usage.size > 0 ? sum(usage)! / usage.size : undefined,
    running: sum(running),
    waiting: sum(waiting),
    loading: total(deferred.map(({ value }) => value)),
    loads: running.size > 0 && waiting.size > 0 ? loads : undefined,
  };
}

/** Reads the figures we use from a metrics page. */
export function readServerMetrics(text: string): ServerMetrics {
  const page = new Page(text);
  const { isSglang } = page;
  const metrics = { ...cacheOf(page), ...loadOf(page) };
  metrics.engines ??= metrics.loads?.length;
  for (const [counter, names] of Object.entries(COUNTERS)) {
    // SGLang gives no sample of a counter until it has counted something.
    const isZero = isSglang && /^sglang.*_total$/.test(names.at(-1)!);
    metrics[counter as Counter] = total(page.values(...names)) ?? (isZero ? 0 : undefined);
  }
  return metrics;
}

/** Fetches and reads a metrics page. Rejects if the server cannot be reached or has none. */
export async function scrapeMetrics(
  client: HttpClient,
  { path = "/metrics", headers }: Partial<Pick<HttpRequest, "path" | "headers">> = {},
): Promise<ServerMetrics> {
  const ask = (path: string): ReturnType<typeof requestText> =>
    requestText(client, { method: "GET", path, headers }, { timeoutMs: 5000 });
  let answer = await ask(path);
  // A page that is mounted as an app of its own sends the reader on to its path with a slash.
  if (answer.status === 307) answer = await ask(path.replace(/\?|$/, "/$&"));
  if (answer.status !== 200) throw new Error(`the metrics page answered HTTP ${answer.status}`);
  return readServerMetrics(answer.text);
}
