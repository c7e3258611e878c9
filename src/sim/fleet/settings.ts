// What stands around the instances of a fleet, as plain data.
import type { InstanceConfig } from "../../model/instance.ts";
import type { RoutingConfig } from "../../routing/policies.ts";
import type { OffloadConfig } from "../offload.ts";

export interface FleetConfig {
  /** With pools, that of the instances that decode. */
  readonly instance: InstanceConfig;
  /** In all pools together. */
  readonly instances: number;
  readonly routing: RoutingConfig;
  /** The router and the gateway read the instances' metrics this often. Absent: at each use. */
  readonly scrapeUs?: number;
  readonly pools?: PoolsConfig;
  readonly offload?: OffloadConfig;
  readonly gateway?: GatewayConfig;
}

export const DECIDERS = ["prefix-threshold", "always", "never"] as const;

/** The prefillers are the first instances. The rest decode, and the first `shared` of those do both. */
export interface PoolsConfig {
  readonly prefillers: number;
  readonly shared: number;
  readonly prefiller: InstanceConfig;
  readonly prefillRouting: RoutingConfig;
  /** Which prompts go to a prefiller: by the first, those of which the decoder lacks enough. */
  readonly decider: typeof DECIDERS[number];
  readonly thresholdTokens: number;
  /** Between one GPU and another. */
  readonly bytesPerUs: number;
  readonly baseLatencyUs: number;
  /** A transfer shares that rate with those under way when it starts. */
  readonly contention: boolean;
}

export const ADMISSION_POLICIES = [
  "always-admit",
  "token-bucket",
  "tier-shed",
  "gaie-legacy",
  "reject-all",
] as const;
export const DETECTORS = ["utilization", "concurrency", "never"] as const;
export const DISPATCH_ORDERS = ["priority", "slo-deadline", "fifo"] as const;
export const FAIRNESS_POLICIES = ["global-strict", "round-robin"] as const;

export interface GatewayConfig {
  readonly admission: typeof ADMISSION_POLICIES[number];
  /** The token bucket, in prompt tokens. */
  readonly bucketTokens: number;
  readonly refillPerSec: number;
  /** An instance is saturated with this many requests waiting, or this share of its cache in use. */
  readonly queueThreshold: number;
  readonly kvThreshold: number;
  /** What its decisions add to each request's way to an instance. */
  readonly delayUs: number;
  /** With this, requests queue at the gateway while the instances are saturated. */
  readonly flowControl?: FlowControlConfig;
}

/** A limit that is not set is Infinity. */
export interface FlowControlConfig {
  readonly detector: typeof DETECTORS[number];
  /** In flight on an instance, for the `concurrency` detector. */
  readonly maxConcurrency: number;
  readonly order: typeof DISPATCH_ORDERS[number];
  /** By lower-case class, for `slo-deadline`. */
  readonly targets: readonly { readonly sloClass: string; readonly ttftUs: number }[];
  readonly fairness: typeof FAIRNESS_POLICIES[number];
  readonly bandCapacity: number;
  readonly queueCapacity: number;
  readonly ttlUs: number;
  readonly tickUs: number;
  /** The saturation at which the lowest band stops. The highest stops at 1. */
  readonly usageLimit: number;
  /** A full queue drops a sheddable request for a more urgent one. */
  readonly sheds: boolean;
  /** Sheddable requests in flight are ended while others queue at saturation. */
  readonly evicts: boolean;
}
