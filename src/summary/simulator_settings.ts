// A simulator's settings by the names of their flags. Those of a part that is not used are absent.
import type { RoutingConfig } from "../routing/policies.ts";
import type { InstanceConfig, SimulatorConfig } from "../sim/config.ts";
import type { GatewayConfig, PoolsConfig } from "../sim/fleet/settings.ts";
import { type Settings, timeText } from "./settings.ts";

export function simulatorSettings(config: SimulatorConfig): Settings {
  const { instance, programs, pools, offload, gateway, scrapeUs } = config;
  return {
    model: config.model,
    "num-instances": config.instances,
    ...instanceSettings(instance),
    ...(programs
      ? {
        router: programs.router,
        "acting-token-weight": programs.actingTokenWeight,
        "use-acting-token-decay": programs.useActingTokenDecay,
        "scheduler-interval": timeText(programs.intervalUs),
        "max-pause": timeText(programs.maxWaitUs),
        "program-timeout": timeText(programs.idleTimeoutUs),
      }
      : routingSettings(config.routing)),
    "snapshot-refresh-interval": scrapeUs && timeText(scrapeUs),
    ...(pools && poolSettings(pools)),
    "kv-offloading-size": offload && offload.bytes / 2 ** 30,
    "kv-offloading-bandwidth": offload && offload.bytesPerUs / 1000,
    ...(gateway && gatewaySettings(gateway)),
  };
}

function instanceSettings(instance: InstanceConfig): Settings {
  const { facts, latency, speculation } = instance;
  return {
    hardware: facts?.hardware,
    tp: facts?.tp,
    dp: instance.ranks,
    ...facts?.choices,
    "alpha-coeffs": [latency.joinUs, latency.finishUs, latency.perOutputTokenUs].join(),
    "max-num-seqs": instance.maxNumSeqs,
    "max-num-batched-tokens": instance.maxBatchedTokens,
    "long-prefill-token-threshold": instance.longPrefillTokens || undefined,
    "block-size-in-tokens": instance.blockTokens,
    "total-kv-blocks": instance.kvBlocks,
    "max-model-len": limit(instance.maxModelLength),
    scheduler: instance.scheduler,
    "async-scheduling": instance.asyncScheduling,
    "enable-prefix-caching": instance.prefixCaching ?? true,
    "num-speculative-tokens": speculation?.drafts,
    "speculative-acceptance-length": speculation?.acceptanceLength,
  };
}

function routingSettings({ policy, weights }: RoutingConfig): Settings {
  const scorers = Object.entries(weights).filter(([, weight]) => weight > 0)
    .map(([name, weight]) => `${name.replace(/[A-Z]/g, "-$&").toLowerCase()}:${weight}`);
  return {
    "routing-policy": policy,
    "routing-scorers": policy === "weighted" ? scorers.sort().join() : undefined,
  };
}

function poolSettings(pools: PoolsConfig): Settings {
  const own = { ...instanceSettings(pools.prefiller), ...routingSettings(pools.prefillRouting) };
  const names = [
    "tp",
    "hardware",
    "latency-model",
    "max-model-len",
    "max-num-seqs",
    "max-num-batched-tokens",
    "routing-scorers",
  ];
  return {
    "prefill-instances": pools.prefillers,
    "prefill-decode-instances": pools.shared || undefined,
    ...Object.fromEntries(names.map((name) => [`prefill-${name}`, own[name]])),
    "pd-decider": pools.decider,
    "pd-prefix-threshold": pools.decider === "prefix-threshold" ? pools.thresholdTokens : undefined,
    "pd-transfer-bandwidth": pools.bytesPerUs / 1000,
    "pd-transfer-base-latency": timeText(pools.baseLatencyUs),
    "pd-transfer-contention": pools.contention,
  };
}

function gatewaySettings(gateway: GatewayConfig): Settings {
  const { admission, flowControl: flow } = gateway;
  const targets = flow?.targets.map(({ sloClass, ttftUs }) => `${sloClass}=${timeText(ttftUs)}`);
  return {
    "admission-policy": admission,
    "admission-latency": gateway.delayUs > 0 ? timeText(gateway.delayUs) : undefined,
    ...(admission === "token-bucket" && {
      "token-bucket-capacity": gateway.bucketTokens,
      "token-bucket-refill-rate": gateway.refillPerSec,
    }),
    ...((admission === "gaie-legacy" || flow?.detector === "utilization") && {
      "queue-depth-threshold": gateway.queueThreshold,
      "kv-cache-util-threshold": gateway.kvThreshold,
    }),
    ...(flow && {
      "flow-control": true,
      "saturation-detector": flow.detector,
      "max-concurrency": flow.detector === "concurrency" ? flow.maxConcurrency : undefined,
      "dispatch-order": flow.order,
      "slo-targets": targets?.join() || undefined,
      "fairness-policy": flow.fairness,
      "per-band-capacity": limit(flow.bandCapacity),
      "max-gateway-queue-depth": limit(flow.queueCapacity),
      "request-ttl": timeText(limit(flow.ttlUs)),
      "dispatch-tick-interval": timeText(flow.tickUs),
      "usage-limit-threshold": flow.usageLimit,
      "queue-shedding": flow.sheds,
      "in-flight-eviction": flow.evicts,
    }),
  };
}

/** The flags spell "no limit" as 0. */
function limit(value: number): number {
  return value === Infinity ? 0 : value;
}
