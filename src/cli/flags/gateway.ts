// The gateway in front of a simulated fleet, under BLIS's names.
import type { Option } from "commander";
import { InputError } from "../../errors.ts";
import type { GatewayOptions } from "../../sim/fleet/options.ts";
import {
  ADMISSION_POLICIES,
  DETECTORS,
  DISPATCH_ORDERS,
  FAIRNESS_POLICIES,
  type FlowControlConfig,
} from "../../sim/fleet/settings.ts";
import { flag, group, refuseWithout } from "../flag.ts";
import { durationUs, numberIn, oneOf, pairsOf, positive, wholeIn } from "../values.ts";

export interface GatewayFlags {
  readonly admissionPolicy?: GatewayOptions["admission"];
  readonly tokenBucketCapacity?: number;
  readonly tokenBucketRefillRate?: number;
  readonly admissionLatency?: number;
  readonly routingLatency?: number;
  readonly queueDepthThreshold?: number;
  readonly kvCacheUtilThreshold?: number;
  readonly flowControl?: boolean;
  readonly saturationDetector?: FlowControlConfig["detector"];
  readonly maxConcurrency?: number;
  readonly dispatchOrder?: FlowControlConfig["order"];
  readonly sloTargets?: FlowControlConfig["targets"];
  readonly fairnessPolicy?: FlowControlConfig["fairness"];
  readonly perBandCapacity?: number;
  readonly maxGatewayQueueDepth?: number;
  readonly requestTtl?: number;
  readonly dispatchTickInterval?: number;
  readonly usageLimitThreshold?: number;
  readonly queueShedding?: boolean;
  readonly inFlightEviction?: boolean;
}

const FLOW_CONTROL: (keyof GatewayFlags)[] = [
  "saturationDetector",
  "dispatchOrder",
  "sloTargets",
  "fairnessPolicy",
  "perBandCapacity",
  "maxGatewayQueueDepth",
  "requestTtl",
  "dispatchTickInterval",
  "usageLimitThreshold",
  "queueShedding",
  "inFlightEviction",
];

export function gatewayFlags(): Option[] {
  const us = durationUs("us");
  const share = numberIn(1e-6, 1);
  const choice = (name: string, help: string, words: readonly string[]): Option =>
    flag(name, `${help}: ${words[0]} (default), ${words.slice(1).join(", ")}`, oneOf(words));
  return group("Simulated gateway", [
    choice("--admission-policy <name>", "whom it rejects at once", ADMISSION_POLICIES),
    flag("--token-bucket-capacity <n>", "in prompt tokens (default 10000)", positive),
    flag("--token-bucket-refill-rate <n>", "a second (default 1000)", positive),
    flag("--admission-latency <µs>", "added to each request (default 0)", us),
    flag("--routing-latency <µs>", "added to each request (default 0)", us),
    flag("--queue-depth-threshold <n>", "waiting on a saturated instance (default 5)", positive),
    flag("--kv-cache-util-threshold <share>", "in use on a saturated one (default 0.8)", share),
    flag("--flow-control", "queue requests at the gateway while the instances are saturated"),
    choice("--saturation-detector <name>", "what tells that", DETECTORS),
    flag(
      "--max-concurrency <n>",
      "requests in flight: on an instance, for that detector (default 100); live, in all",
      wholeIn(1),
    ),
    choice("--dispatch-order <name>", "who leaves the queue first", DISPATCH_ORDERS),
    flag("--slo-targets <list>", "for slo-deadline, as critical=100ms,standard=1s", parseTargets),
    choice("--fairness-policy <name>", "among the tenants of a band", FAIRNESS_POLICIES),
    flag("--per-band-capacity <n>", "queued in a band (default 5000; 0: any)", wholeIn(0)),
    flag("--max-gateway-queue-depth <n>", "queued in all (default 0: any)", wholeIn(0)),
    flag("--request-ttl <µs>", "the longest wait in the queue (default 60s; 0: any)", us),
    flag("--dispatch-tick-interval <µs>", "between two releases (default 1000)", us),
    flag("--usage-limit-threshold <share>", "saturation that stops the lowest band", share),
    flag("--queue-shedding", "a full queue drops a sheddable request for a more urgent one"),
    flag("--in-flight-eviction", "at saturation, end sheddable requests for those that queue"),
  ]);
}

export function gatewayOf(flags: GatewayFlags): GatewayOptions | undefined {
  const { admissionPolicy: admission = "always-admit" } = flags;
  const flowControl = flowControlOf(flags);
  const delayUs = (flags.admissionLatency ?? 0) + (flags.routingLatency ?? 0);
  if (admission !== "token-bucket") {
    const keys: (keyof GatewayFlags)[] = ["tokenBucketCapacity", "tokenBucketRefillRate"];
    refuseWithout(flags, keys, "--admission-policy token-bucket");
  }
  if (admission === "gaie-legacy" && flowControl) {
    throw new InputError("--flow-control replaces --admission-policy gaie-legacy; keep one");
  }
  if (admission !== "gaie-legacy" && flowControl?.detector !== "utilization") {
    refuseWithout(
      flags,
      ["queueDepthThreshold", "kvCacheUtilThreshold"],
      "--admission-policy gaie-legacy, or --flow-control with the utilization detector",
    );
  }
  if (admission === "always-admit" && !flowControl && delayUs === 0) return undefined;
  return {
    admission,
    bucketTokens: flags.tokenBucketCapacity,
    refillPerSec: flags.tokenBucketRefillRate,
    queueThreshold: flags.queueDepthThreshold,
    kvThreshold: flags.kvCacheUtilThreshold,
    delayUs,
    flowControl,
  };
}

function flowControlOf(flags: GatewayFlags): GatewayOptions["flowControl"] {
  const { saturationDetector: detector = "utilization", dispatchOrder: order } = flags;
  if (!flags.flowControl) refuseWithout(flags, FLOW_CONTROL, "--flow-control");
  if (detector !== "concurrency") {
    const needed = "--server-url, or --flow-control with --saturation-detector concurrency";
    refuseWithout(flags, ["maxConcurrency"], needed);
  }
  if (!flags.flowControl) return undefined;
  if (order !== "slo-deadline") {
    refuseWithout(flags, ["sloTargets"], "--dispatch-order slo-deadline");
  }
  if (order === "fifo" && (flags.fairnessPolicy === "round-robin" || flags.usageLimitThreshold)) {
    refuseWithout(flags, ["usageLimitThreshold", "fairnessPolicy"], "--dispatch-order priority");
  }
  if (!flags.maxGatewayQueueDepth) {
    refuseWithout(flags, ["queueShedding"], "--max-gateway-queue-depth");
  }
  const limit = (value: number | undefined): number | undefined => value === 0 ? Infinity : value;
  return {
    detector,
    maxConcurrency: flags.maxConcurrency,
    order,
    targets: flags.sloTargets,
    fairness: flags.fairnessPolicy,
    bandCapacity: limit(flags.perBandCapacity),
    queueCapacity: limit(flags.maxGatewayQueueDepth),
    ttlUs: limit(flags.requestTtl),
    tickUs: flags.dispatchTickInterval || undefined,
    usageLimit: flags.usageLimitThreshold,
    sheds: flags.queueShedding,
    evicts: flags.inFlightEviction,
  };
}

function parseTargets(text: string): FlowControlConfig["targets"] {
  return pairsOf(text, "=").map(([sloClass, us]) => ({ sloClass, ttftUs: durationUs("us")(us) }));
}
