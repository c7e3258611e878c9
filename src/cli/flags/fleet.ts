// Prefill and decode pools, KV offload, and how fresh the router's view is.
import type { Option } from "commander";
import { LATENCY_MODELS } from "../../model/instance_options.ts";
import type { ScorerWeights } from "../../routing/policies.ts";
import {
  type FleetOptions,
  headerOffload,
  type PoolOptions,
  type PoolsOptions,
} from "../../sim/fleet/options.ts";
import { DECIDERS } from "../../sim/fleet/settings.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag, group, refuseWithout } from "../flag.ts";
import { durationUs, numberIn, oneOf, positive, wholeIn } from "../values.ts";
import { parseScorers } from "./routing.ts";

const POOLS = ["prefill", "decode"] as const;
type Pool = typeof POOLS[number];

interface OwnFlags {
  Instances: number;
  Tp: number;
  Hardware: string;
  LatencyModel: PoolOptions["latencyModel"];
  MaxModelLen: number;
  MaxNumSeqs: number;
  MaxNumBatchedTokens: number;
  RoutingScorers: ScorerWeights;
}

type PoolFlags = { readonly [Key in keyof OwnFlags as `${Pool}${Key}`]?: OwnFlags[Key] };

export interface FleetFlags extends PoolFlags {
  readonly prefillDecodeInstances?: number;
  readonly pdDecider?: PoolsOptions["decider"];
  readonly pdPrefixThreshold?: number;
  readonly pdTransferBandwidth?: number;
  readonly pdTransferBaseLatency?: number;
  readonly pdTransferContention?: boolean;
  readonly kvOffloadingSize?: number;
  readonly kvOffloadingBandwidth?: number;
  readonly snapshotRefreshInterval?: number;
}

export function fleetFlags(): Option[] {
  return group("Simulated fleet", [
    ...POOLS.flatMap((pool) => [
      flag(`--${pool}-instances <n>`, `instances that only ${pool}`, wholeIn(0, 4096)),
      flag(`--${pool}-tp <n>`, "theirs, in place of --tp; so too the next", wholeIn(0, 1024)),
      flag(`--${pool}-hardware <gpu>`, "their GPU"),
      flag(`--${pool}-latency-model <name>`, "their latency model", oneOf(LATENCY_MODELS)),
      flag(`--${pool}-max-model-len <n>`, "their longest request", wholeIn(0)),
      flag(`--${pool}-max-num-seqs <n>`, "their batch limit", wholeIn(1)),
      flag(`--${pool}-max-num-batched-tokens <n>`, "their tokens in a step", wholeIn(1)),
      flag(`--${pool}-routing-scorers <list>`, "weighted routing among them", parseScorers),
    ]),
    flag(
      "--prefill-decode-instances <n>",
      "decoders that prefill for others too",
      wholeIn(0, 4096),
    ),
    flag(
      "--pd-decider <name>",
      "which prompts go to a prefiller: prefix-threshold (default), always or never",
      oneOf(DECIDERS),
    ),
    flag("--pd-prefix-threshold <n>", "tokens that the decoder must lack (default 16)", wholeIn(0)),
    flag("--pd-transfer-bandwidth <GB/s>", "from one GPU to another (default 25)", positive),
    flag("--pd-transfer-base-latency <ms>", "for each transfer (default 0.05)", durationUs("ms")),
    flag("--pd-transfer-contention", "transfers under way share that bandwidth"),
    flag(
      "--kv-offloading-size <GiB>",
      "CPU memory for an instance's KV cache (default: the trace header's, else 0)",
      numberIn(0, 1e6),
    ),
    flag("--kv-offloading-bandwidth <GB/s>", "from there to one GPU (default 50)", positive),
    flag(
      "--snapshot-refresh-interval <µs>",
      "how often the router and gateway read queues and KV use (default 0: always fresh)",
      durationUs("us"),
    ),
    flag("--cache-signal-delay <µs>", "only 0, for BLIS's scripts", parseNoDelay).hideHelp(),
  ]);
}

export function poolsOf(flags: FleetFlags): PoolsOptions | undefined {
  const { prefillInstances, decodeInstances, prefillDecodeInstances, pdDecider } = flags;
  if (!prefillInstances && !decodeInstances && !prefillDecodeInstances) {
    // BLIS's defaults, 0 and `never`, say that there are no pools.
    const set = Object.entries(flags).filter(([key, value]) => {
      return /^(prefill|decode|pd)[A-Z]/.test(key) && value && value !== "never";
    });
    refuseWithout(flags, set.map(([key]) => key as keyof FleetFlags), "--prefill-instances");
    return undefined;
  }
  if (pdDecider && pdDecider !== "prefix-threshold") {
    refuseWithout(flags, ["pdPrefixThreshold"], "--pd-decider prefix-threshold");
  }
  return {
    prefillers: prefillInstances,
    decoders: decodeInstances,
    shared: prefillDecodeInstances,
    prefill: poolOf(flags, "prefill"),
    decode: poolOf(flags, "decode"),
    decider: pdDecider,
    thresholdTokens: flags.pdPrefixThreshold,
    bytesPerUs: bytesPerUs(flags.pdTransferBandwidth),
    baseLatencyUs: flags.pdTransferBaseLatency,
    contention: flags.pdTransferContention,
  };
}

/** The flag's size takes the place of all that a trace's header says. */
export function offloadOf(flags: FleetFlags, header?: TraceHeader): FleetOptions["offload"] {
  const { kvOffloadingSize: gib } = flags;
  const tier = gib === undefined ? headerOffload(header) : { bytes: Math.round(gib * 2 ** 30) };
  if (tier) return { ...tier, bytesPerUs: bytesPerUs(flags.kvOffloadingBandwidth) };
  refuseWithout(flags, ["kvOffloadingBandwidth"], "--kv-offloading-size");
}

function poolOf(flags: FleetFlags, pool: Pool): PoolOptions {
  const weights = flags[`${pool}RoutingScorers`];
  return {
    tp: flags[`${pool}Tp`] || undefined,
    hardware: flags[`${pool}Hardware`] || undefined,
    latencyModel: flags[`${pool}LatencyModel`],
    maxModelLength: flags[`${pool}MaxModelLen`] || undefined,
    maxNumSeqs: flags[`${pool}MaxNumSeqs`],
    maxBatchedTokens: flags[`${pool}MaxNumBatchedTokens`],
    routing: weights && { policy: "weighted", weights },
  };
}

function bytesPerUs(gbPerSec: number | undefined): number | undefined {
  return gbPerSec && gbPerSec * 1000;
}

function parseNoDelay(text: string): number {
  if (durationUs("us")(text) === 0) return 0;
  throw new BadValue(
    "prefix-cache always sees the caches as they are, so expected 0; the scorer prefix-affinity " +
      "goes by what the router has sent",
  );
}
