// The simulator's configuration as an event log holds it. The quoted names are the format: never
// change one. A new setting is optional, or names the value that behaves as older logs were run.
import { INSTANCE } from "../model/stored_instance.ts";
import type { RoutingConfig, ScorerWeights } from "../routing/policies.ts";
import type { ProgramOptions } from "../routing/program_scheduler.ts";
import { choice, flag, list, number, optional, record, text, unstored } from "../model/codec.ts";
import type { SimulatorConfig } from "./config.ts";
import type { FlowControlConfig, GatewayConfig, PoolsConfig } from "./fleet/settings.ts";
import type { OffloadConfig } from "./offload.ts";

const WEIGHTS = record<ScorerWeights>({
  prefixCache: ["prefix_cache", number],
  queueDepth: ["queue_depth", number],
  kvUtilization: ["kv_utilization", number],
  prefixAffinity: ["prefix_affinity", optional(number)],
  noHitLru: ["no_hit_lru", optional(number)],
  loadBalance: ["load_balance", optional(number)],
  activeRequests: ["active_requests", optional(number)],
  runningRequests: ["running_requests", optional(number)],
  loadAware: ["load_aware", optional(number)],
  vllmDp: ["vllm_dp", optional(number)],
});

const ROUTING = record<RoutingConfig>({
  policy: [
    "policy",
    choice({ "round-robin": true, "least-loaded": true, "session-affinity": true, weighted: true }),
  ],
  weights: ["weights", WEIGHTS],
});

const PROGRAMS = record<ProgramOptions>({
  router: ["router", choice({ default: true, tr: true })],
  actingTokenWeight: ["acting_token_weight", number],
  useActingTokenDecay: ["use_acting_token_decay", flag],
  intervalUs: ["interval_us", number],
  maxWaitUs: ["max_wait_us", number],
  idleTimeoutUs: ["idle_timeout_us", number],
  maxIdlePrograms: ["max_idle_programs", number],
});

const POOLS = record<PoolsConfig>({
  prefillers: ["prefillers", number],
  shared: ["shared", number],
  prefiller: ["prefiller", INSTANCE],
  prefillRouting: ["prefill_routing", ROUTING],
  decider: ["decider", choice({ never: true, always: true, "prefix-threshold": true })],
  thresholdTokens: ["threshold_tokens", number],
  bytesPerUs: ["bytes_per_us", number],
  baseLatencyUs: ["base_latency_us", number],
  contention: ["contention", flag],
});

const OFFLOAD = record<OffloadConfig>({
  bytes: ["bytes", number],
  bytesPerUs: ["bytes_per_us", number],
  promptOnly: ["prompt_only", flag],
});

const TARGET = record<FlowControlConfig["targets"][number]>({
  sloClass: ["slo_class", text],
  ttftUs: ["ttft_us", number],
});

const FLOW_CONTROL = record<FlowControlConfig>({
  detector: ["detector", choice({ never: true, utilization: true, concurrency: true })],
  maxConcurrency: ["max_concurrency", number],
  order: ["order", choice({ priority: true, "slo-deadline": true, fifo: true })],
  targets: ["targets", list(TARGET)],
  fairness: ["fairness", choice({ "global-strict": true, "round-robin": true })],
  bandCapacity: ["band_capacity", number],
  queueCapacity: ["queue_capacity", number],
  ttlUs: ["ttl_us", number],
  tickUs: ["tick_us", number],
  usageLimit: ["usage_limit", number],
  sheds: ["sheds", flag],
  evicts: ["evicts", flag],
});

const GATEWAY = record<GatewayConfig>({
  admission: [
    "admission",
    choice({
      "always-admit": true,
      "token-bucket": true,
      "tier-shed": true,
      "gaie-legacy": true,
      "reject-all": true,
    }),
  ],
  bucketTokens: ["bucket_tokens", number],
  refillPerSec: ["refill_per_sec", number],
  queueThreshold: ["queue_threshold", number],
  kvThreshold: ["kv_threshold", number],
  delayUs: ["delay_us", number],
  flowControl: ["flow_control", optional(FLOW_CONTROL)],
});

const SIMULATOR = record<SimulatorConfig>({
  model: ["model", text],
  instance: ["instance", INSTANCE],
  instances: ["instances", number],
  routing: ["routing", ROUTING],
  scrapeUs: ["scrape_us", optional(number)],
  pools: ["pools", optional(POOLS)],
  offload: ["offload", optional(OFFLOAD)],
  gateway: ["gateway", optional(GATEWAY)],
  programs: ["programs", optional(PROGRAMS)],
  seen: ["seen", unstored()],
});

/** All of a configuration that can change a result, as JSON data. */
export function storeSimulator(config: SimulatorConfig): unknown {
  return SIMULATOR.store(config);
}

/**
 * The configuration in a log of the given version.
 * @throws InputError that names the setting, if one is missing, malformed or unknown.
 */
export function restoreSimulator(stored: unknown, version: number): SimulatorConfig {
  return SIMULATOR.restore(version === 1 ? respelled(stored) : stored, "options.simulator");
}

/** Version 1 has the same names in camel case. */
function respelled(stored: unknown): unknown {
  if (typeof stored !== "object" || stored === null) return stored;
  const snake = (key: string): string => key.replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`);
  return Object.fromEntries(
    Object.entries(stored).map(([key, value]) => [snake(key), respelled(value)]),
  );
}
