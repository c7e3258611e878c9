// From what a user chooses of a fleet to its configuration. Defaults are llm-d's, or else BLIS's.
import { InputError } from "../../errors.ts";
import type { InstanceConfig } from "../../model/instance.ts";
import { instanceConfig, type InstanceOptions } from "../../model/instance_options.ts";
import { DEFAULT_ROUTING, type RoutingConfig } from "../../routing/policies.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { slotsOf } from "../speculation.ts";
import type { OffloadConfig } from "../offload.ts";
import { STALE_US } from "./saturation.ts";
import type { FleetConfig, FlowControlConfig, GatewayConfig, PoolsConfig } from "./settings.ts";

/** Where a pool differs from what is chosen for all instances. */
export interface PoolOptions extends InstanceOptions {
  readonly routing?: RoutingConfig;
}

export interface PoolsOptions extends Partial<Omit<PoolsConfig, "prefiller" | "prefillRouting">> {
  /** Those that only decode. Default: the rest of `instances`. */
  readonly decoders?: number;
  readonly prefill?: PoolOptions;
  readonly decode?: PoolOptions;
}

export interface GatewayOptions extends Partial<Omit<GatewayConfig, "flowControl">> {
  readonly flowControl?: Partial<FlowControlConfig>;
}

export interface FleetOptions extends InstanceOptions {
  readonly instances?: number;
  readonly routing?: RoutingConfig;
  readonly scrapeUs?: number;
  readonly pools?: PoolsOptions;
  /** No bytes is no offload. */
  readonly offload?: Partial<OffloadConfig>;
  readonly gateway?: GatewayOptions;
}

export const POOL_DEFAULTS = {
  prefillers: 0,
  shared: 0,
  decider: "prefix-threshold",
  thresholdTokens: 16,
  bytesPerUs: 25_000,
  baseLatencyUs: 50,
  contention: false,
} as const;

export const OFFLOAD_DEFAULTS: OffloadConfig = { bytes: 0, bytesPerUs: 50_000, promptOnly: true };

export const GATEWAY_DEFAULTS: GatewayConfig = {
  admission: "always-admit",
  bucketTokens: 10_000,
  refillPerSec: 1000,
  queueThreshold: 5,
  kvThreshold: 0.8,
  delayUs: 0,
};

export const FLOW_CONTROL_DEFAULTS: FlowControlConfig = {
  detector: "utilization",
  maxConcurrency: 100,
  order: "priority",
  targets: [],
  fairness: "global-strict",
  bandCapacity: 5000,
  queueCapacity: Infinity,
  ttlUs: 60e6,
  tickUs: 1000,
  usageLimit: 1,
  sheds: false,
  evicts: false,
};

/** @throws InputError for settings that cannot work together. */
export function fleetConfig(options: FleetOptions): FleetConfig {
  const { pools, gateway, scrapeUs, routing = DEFAULT_ROUTING } = options;
  const instance = checked(instanceConfig(over(options, pools?.decode)));
  const offload = over(OFFLOAD_DEFAULTS, options.offload);
  if (offload.bytes > 0) checkOffload(offload, instance);
  return {
    instance,
    instances: pools ? countOf(pools, options.instances) : options.instances ?? 1,
    routing: pools?.decode?.routing ?? routing,
    ...(scrapeUs && { scrapeUs }),
    ...(pools && { pools: poolsConfig(pools, options) }),
    ...(offload.bytes > 0 && { offload }),
    ...(gateway && { gateway: gatewayConfig(gateway, scrapeUs) }),
  };
}

/** The CPU tier that a trace's header describes, if it has one. */
export function headerOffload(header?: TraceHeader): Partial<OffloadConfig> | undefined {
  const tier = header?.kv_offload;
  if (tier === undefined) return undefined;
  const { cpu_bytes_to_use: bytes, eviction_policy: policy, secondary_tiers: disks } = tier;
  const fault = (disks?.length && "secondary_tiers asks for a disk tier, which is not modelled") ||
    (policy && policy.toLowerCase() !== "lru" &&
      `eviction_policy is ${policy}, but only lru is modelled`) ||
    (bytes === undefined && "cpu_bytes_to_use is missing");
  if (!fault) return { bytes, promptOnly: tier.offload_prompt_only };
  throw new InputError(
    `the trace header's kv_offload.${fault}; give --kv-offloading-size for an LRU tier in CPU ` +
      "memory alone, or 0 for none",
  );
}

/** The fewest instances that a fleet can have, which is its prefillers and one to decode. */
export function leastInstances({ pools }: FleetConfig): number {
  return pools ? pools.prefillers + Math.max(1, pools.shared) : 1;
}

/** The GPUs of all its instances, where those are known. */
export function gpuCount({ instance, instances, pools }: FleetConfig): number | undefined {
  if (!instance.facts) return undefined;
  const prefillers = pools?.prefillers ?? 0;
  return (instances - prefillers) * instance.facts.gpus +
    prefillers * (pools?.prefiller.facts?.gpus ?? 0);
}

/** `base`, with whatever `changes` defines. */
function over<T extends object>(base: T, changes: Partial<NoInfer<T>> = {}): T {
  const defined = Object.entries(changes).filter(([, value]) => value !== undefined);
  return { ...base, ...Object.fromEntries(defined) };
}

function checked(instance: InstanceConfig): InstanceConfig {
  if (slotsOf(instance) > 0) return instance;
  throw new InputError(
    `--max-num-batched-tokens ${instance.maxBatchedTokens} has no room for a token and its ` +
      `${instance.speculation?.drafts} drafts; raise it, or lower --num-speculative-tokens`,
  );
}

function blockBytesOf({ facts }: InstanceConfig, flag: string): number {
  if (facts) return facts.gpuBlockBytes * facts.gpus;
  throw new InputError(
    `${flag} moves KV blocks, whose size a latency profile does not tell; leave it out, or give ` +
      "--model and --hardware in place of --latency-profile",
  );
}

function checkOffload({ bytes }: OffloadConfig, instance: InstanceConfig): void {
  if (bytes < blockBytesOf(instance, "--kv-offloading-size")) {
    throw new InputError("--kv-offloading-size, in GiB, holds no KV block; raise it, or give 0");
  }
  if (instance.prefixCaching !== false) return;
  throw new InputError(
    "--kv-offloading-size reuses prefixes, which --no-enable-prefix-caching forbids; keep one",
  );
}

function countOf({ prefillers = 0, shared = 0, decoders }: PoolsOptions, all?: number): number {
  const named = prefillers + shared + (decoders ?? 0);
  const count = all ?? named;
  if (count < named || (decoders !== undefined && count > named)) {
    throw new InputError(
      `--num-instances is ${count}, but --prefill-instances, --decode-instances and ` +
        `--prefill-decode-instances add up to ${named}; make them agree, or leave one out`,
    );
  }
  if (prefillers + shared === 0) {
    throw new InputError("--decode-instances needs --prefill-instances; add that, or leave it out");
  }
  if (count > prefillers) return count;
  throw new InputError("--prefill-instances leaves no instance to decode; add --decode-instances");
}

function poolsConfig(pools: PoolsOptions, options: FleetOptions): PoolsConfig {
  const { prefill, decode: _, decoders: __, ...given } = pools;
  // A prefiller makes no tokens, so it has no use for drafts.
  const prefiller = instanceConfig({ ...over(options, prefill), speculation: undefined });
  blockBytesOf(prefiller, "--prefill-instances");
  const prefillRouting = prefill?.routing ?? options.routing ?? DEFAULT_ROUTING;
  return over<PoolsConfig>({ ...POOL_DEFAULTS, prefiller, prefillRouting }, given);
}

function gatewayConfig({ flowControl, ...given }: GatewayOptions, scrapeUs = 0): GatewayConfig {
  if (Math.min(scrapeUs, flowControl?.tickUs ?? 0) > STALE_US) {
    throw new InputError(
      "with --snapshot-refresh-interval and --dispatch-tick-interval both over 200 ms, every tick " +
        "could find the metrics stale; lower one",
    );
  }
  return over(GATEWAY_DEFAULTS, {
    ...given,
    flowControl: flowControl && over(FLOW_CONTROL_DEFAULTS, flowControl),
  });
}
