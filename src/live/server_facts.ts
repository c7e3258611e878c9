// All that a run's servers tell of themselves, read at one time.
import type { Servers } from "./connect.ts";
import type { Endpoint } from "./endpoint.ts";
import { jsonOf } from "./preflight.ts";
import { countOf, type Json } from "./reply/json.ts";
import { scrapeAll, type Speculation, speculationOf } from "./server_meter.ts";
import { type ServerMetrics, total } from "./server_metrics.ts";

/** How the servers were set up. Where they differ, a limit is the smallest. */
export interface ServerLimits {
  /** Over all servers. One that does not say counts as one. */
  readonly engines: number;
  /** The KV cache of one engine. */
  readonly kvCacheTokens?: number;
  readonly blockTokens?: number;
  readonly maxNumSeqs?: number;
  readonly maxNumBatchedTokens?: number;
  readonly prefixCaching?: boolean;
}

/** Each figure is undefined unless every server tells it. Counts are since their start. */
export interface ServerFacts extends ServerLimits, Speculation {
  readonly model: string;
  readonly maxModelLen?: number;
  /** Whether their queues and batches can be watched. */
  readonly hasGauges: boolean;
  readonly running?: number;
  readonly waiting?: number;
  readonly kvUsage?: number;
  readonly preemptions?: number;
}

/** What one server tells, by its metrics or by a route of its own. */
type Told = ServerMetrics & Pick<ServerLimits, "maxNumSeqs" | "maxNumBatchedTokens">;

function sglangInfo(info: Json): Told {
  const engines = countOf(info.dp_size) || 1;
  const state = info.internal_states?.[0];
  return {
    engines,
    kvCapacityTokens: engines * countOf(info.max_total_num_tokens)! || undefined,
    blockTokens: countOf(info.page_size),
    maxNumSeqs: countOf(state?.effective_max_running_requests_per_dp),
    maxNumBatchedTokens: countOf(info.chunked_prefill_size),
    prefixCaching: typeof info.disable_radix_cache === "boolean"
      ? !info.disable_radix_cache
      : undefined,
  };
}

/** The routes on which a kind of server describes itself, and how to read them. */
const INFO: Record<string, { routes: string[]; read(info: Json): Told } | undefined> = {
  "sglang": { routes: ["/server_info", "/get_server_info"], read: sglangInfo },
  "llama.cpp": { routes: ["/props"], read: (info) => ({ maxNumSeqs: countOf(info.total_slots) }) },
};

async function infoOf(endpoint: Endpoint): Promise<Told> {
  const source = INFO[endpoint.options.style.serverType];
  for (const route of source?.routes ?? []) {
    const info = jsonOf(await endpoint.ask(route).catch(() => undefined));
    if (info) return source!.read(info);
  }
  return {};
}

export function limitsOf(servers: readonly Told[]): ServerLimits {
  const least = (of: (told: Told) => number | undefined): number | undefined => {
    const value = Math.min(...servers.map((told) => of(told) ?? NaN));
    return value >= 1 && value < Infinity ? Math.floor(value) : undefined;
  };
  return {
    engines: total(servers.map(({ engines = 1 }) => engines)) ?? 0,
    kvCacheTokens: least(({ kvCapacityTokens, engines = 1 }) => kvCapacityTokens! / engines),
    blockTokens: least(({ blockTokens }) => blockTokens),
    maxNumSeqs: least(({ maxNumSeqs }) => maxNumSeqs),
    maxNumBatchedTokens: least(({ maxNumBatchedTokens }) => maxNumBatchedTokens),
    prefixCaching: servers[0]?.prefixCaching,
  };
}

export async function readServerFacts({ endpoints, model }: Servers): Promise<ServerFacts> {
  const [pages, infos] = await Promise.all([
    scrapeAll(endpoints),
    Promise.all(endpoints.map(infoOf)),
  ]);
  const told = pages.map((page, at): Told => ({
    ...infos[at],
    ...Object.fromEntries(Object.entries(page).filter(([, value]) => value !== undefined)),
  }));
  const kvUsage = total(pages.map(({ kvUsage }) => kvUsage));
  return {
    model: model.id,
    maxModelLen: model.maxModelLen,
    ...limitsOf(told),
    hasGauges: pages.every(({ loads }) => loads),
    running: total(pages.map(({ running }) => running)),
    waiting: total(pages.map(({ waiting }) => waiting)),
    kvUsage: kvUsage && kvUsage / pages.length,
    preemptions: total(pages.map(({ preemptions }) => preemptions)),
    ...speculationOf((counter) => total(pages.map((page) => page[counter]))),
  };
}
