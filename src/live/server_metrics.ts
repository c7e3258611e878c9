// What an inference server says of itself in Prometheus's text format, under the names that vLLM
// and SGLang use now or once did.
import { type HttpClient, type HttpRequest, requestText } from "../http/client.ts";

/** One line of a Prometheus page. */
export interface Sample {
  labels: Record<string, string>;
  value: number;
}

/** Each figure is undefined where the server does not give it. */
export interface ServerMetrics {
  /** Size of the KV cache, summed over the server's engines. */
  kvCapacityTokens?: number;
  /** Share of the KV cache that running requests hold, from 0 to 1. */
  kvUsage?: number;
  running?: number;
  waiting?: number;
  /** Prompt tokens found in the prefix cache since the server started. */
  cacheHitTokens?: number;
  /** Prompt tokens looked up in it. */
  cacheQueryTokens?: number;
}

const SAMPLE = /^([a-zA-Z_:][\w:]*)(?:\{(.*)\})?[ \t]+(\S+)/;
const LABEL = /(?:^|,)\s*(\w+)="((?:[^"\\]|\\.)*)"/gy;

/** Groups a page's samples by name. Comments, other text and values not finite are skipped. */
export function parsePrometheus(text: string): Map<string, Sample[]> {
  const families = new Map<string, Sample[]>();
  for (const line of text.split("\n")) {
    const match = SAMPLE.exec(line);
    if (match === null || !Number.isFinite(Number(match[3]))) continue;
    const labels = Object.fromEntries(
      [...(match[2] ?? "").matchAll(LABEL)].map(([, name, value]) => [
        name,
        value.replace(/\\(.)/g, (_, escaped) => escaped === "n" ? "\n" : escaped),
      ]),
    );
    if (!families.has(match[1])) families.set(match[1], []);
    families.get(match[1])!.push({ labels, value: Number(match[3]) });
  }
  return families;
}

function total(values: number[] | undefined): number | undefined {
  return values?.reduce((sum, value) => sum + value, 0);
}

/** Reads the figures we use from a metrics page. */
export function readServerMetrics(text: string): ServerMetrics {
  const families = parsePrometheus(text);
  // Some versions give a figure under its old and its new name: take the first, never both.
  // Gateways turn the colon into an underscore.
  const find = (...names: string[]): Sample[] | undefined =>
    names.map((name) => families.get(name) ?? families.get(name.replace(":", "_"))).find(Boolean);
  const values = (...names: string[]): number[] | undefined =>
    find(...names)?.map((sample) => sample.value);

  const usage = values(
    "vllm:kv_cache_usage_perc",
    "vllm:gpu_cache_usage_perc",
    "sglang:token_usage",
  );
  const configured = find("vllm:cache_config_info", "sglang:cache_config_info")?.map(({ labels }) =>
    Number(labels.block_size ?? labels.page_size) *
    Number(labels.num_gpu_blocks ?? labels.num_pages)
  );
  const paged = (values("sglang:page_size")?.[0] ?? 0) * (values("sglang:num_pages")?.[0] ?? 0);
  return {
    kvCapacityTokens: total(configured) || paged || undefined,
    kvUsage: usage && total(usage)! / usage.length,
    running: total(values("vllm:num_requests_running", "sglang:num_running_reqs")),
    waiting: total(values("vllm:num_requests_waiting", "sglang:num_queue_reqs")),
    cacheHitTokens: total(values(
      "vllm:prefix_cache_hits_total",
      "vllm:gpu_prefix_cache_hits_total",
      "sglang:cached_tokens_total",
    )),
    cacheQueryTokens: total(values(
      "vllm:prefix_cache_queries_total",
      "vllm:gpu_prefix_cache_queries_total",
      "sglang:prompt_tokens_total",
    )),
  };
}

/** Fetches and reads a metrics page. Rejects if the server cannot be reached or has none. */
export async function scrapeMetrics(
  client: HttpClient,
  { path = "/metrics", headers }: Partial<Pick<HttpRequest, "path" | "headers">> = {},
): Promise<ServerMetrics> {
  const request = { method: "GET", path, headers };
  const { status, text } = await requestText(client, request, { timeoutMs: 5000 });
  if (status !== 200) throw new Error(`${path} answered HTTP ${status}`);
  return readServerMetrics(text);
}
