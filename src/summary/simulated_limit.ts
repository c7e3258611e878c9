// What held a simulated run's requests back: the cause to which they lost the most time.
import { jointUs, localTokens } from "../model/latency.ts";
import { StepPrices } from "../model/step_prices.ts";
import { slotsOf } from "../sim/speculation.ts";
import type { Cluster } from "../sim/cluster.ts";
import { HOLDS, type Tally } from "../sim/tally.ts";
import type { InstanceConfig } from "../sim/config.ts";
import type { Bottleneck } from "./bottleneck.ts";

/** Requests by the limit that they missed. `prompt`: that on the first token, even had they not waited. */
export type Misses = Record<"ttft" | "prompt" | "itl" | "e2e", number>;

/** A cause, with the time that all requests together lost to it. */
interface Loss extends Bottleneck {
  readonly us: number;
}

/** Without a missed SLO, a cause is named if it makes this share of the time to the first token. */
const WAIT_SHARE = 0.25;
/** Or this share of the time after it. */
const STALL_SHARE = 0.5;
/** Requests turned away outweigh any delay from this share on. */
const REFUSED_SHARE = 0.05;

const NONE: Bottleneck = { limit: "none", advice: "No limit held requests back at this load." };
const SLOW_ALONE: Bottleneck = {
  limit: "none",
  advice: "Replies are too slow even on an idle instance; use a faster GPU, a higher --tp, " +
    "quantization or speculation.",
};
const LONG_PROMPTS: Bottleneck = {
  limit: "prefill",
  advice: "Computing the prompts takes too long even without a queue; use a faster GPU or a " +
    "higher --tp, or route for more cache hits.",
};

export function simulatedBottleneck(cluster: Cluster, sent: number, misses?: Misses): Bottleneck {
  const { passages } = cluster;
  const refusal = largest(refusals(cluster));
  if (refusal.us > 0 && refusal.us >= REFUSED_SHARE * sent) return named(refusal);
  const wait = largest(waits(cluster));
  const aloneUs = loneDecodeUs(cluster);
  const [batching, ...stalls] = slowings(cluster, aloneUs);
  const slowing = largest([batching, ...stalls]);
  const isSlowed = slowing.us > 0.02 * aloneUs;
  const missed = misses ? Math.max(misses.ttft, misses.itl, misses.e2e) : 0;
  if (misses && missed > refusal.us) {
    if (misses.ttft === missed) {
      return wait.us > 0 && 2 * misses.prompt <= missed ? named(wait) : LONG_PROMPTS;
    }
    if (misses.itl < missed && wait.us > Math.max(slowing.us, 0.02 * aloneUs)) return named(wait);
    return isSlowed ? named(slowing) : SLOW_ALONE;
  }
  if (wait.us > WAIT_SHARE * passages.ttftUs) return named(wait);
  if (refusal.us > 0) return named(refusal);
  // Batching itself slows each token, which is no fault until an SLO says so.
  const stall = largest(stalls);
  return stall.us > STALL_SHARE * passages.decodeUs ? named(stall) : NONE;
}

function largest(losses: readonly Loss[]): Loss {
  return losses.reduce((a, b) => b.us > a.us ? b : a);
}

function named({ limit, advice }: Loss): Bottleneck {
  return { limit, advice };
}

/** Here the loss is a count of requests. */
function refusals({ fleet, tooLarge }: Cluster): Loss[] {
  const rejected = [...fleet.gateway?.rejected.values() ?? []].reduce((sum, n) => sum + n, 0);
  return [{
    limit: "gateway",
    us: rejected,
    advice: "The gateway turned requests away; add instances, or raise its limits.",
  }, {
    limit: "kv_cache",
    us: tooLarge,
    advice: "Some requests are larger than the whole KV cache; raise --tp, or use a GPU with " +
      "more memory or --kv-cache-dtype fp8.",
  }];
}

/** What requests waited for before their first token. */
function waits({ fleet, passages }: Cluster): Loss[] {
  const { tallies, config: { pools, instance }, gateway } = fleet;
  const later: Loss[] = [
    ...queueWaits(tallies.decode, instance, pools ? "decode" : undefined),
    {
      limit: "transfer",
      us: passages.transferUs,
      advice: "Requests waited for KV blocks to arrive; a faster link " +
        `(--${pools ? "pd-transfer" : "kv-offloading"}-bandwidth) or --kv-cache-dtype fp8 helps.`,
    },
  ];
  // A prefiller whose cache is full of unread blocks is held up by whatever delays their reading.
  const reading = largest(later);
  const pinnedUs = tallies.prefill.heldUs[HOLDS.pins] + tallies.decode.heldUs[HOLDS.pins];
  return [
    { ...reading, us: reading.us + pinnedUs },
    ...(pools ? queueWaits(tallies.prefill, pools.prefiller, "prefill") : []),
    {
      limit: "kv_cache",
      us: passages.pausedUs,
      advice: "Programs were paused because their contexts outgrew the KV cache; add instances, " +
        "or use --kv-cache-dtype fp8.",
    },
    {
      limit: "gateway",
      us: gateway?.queuedUs ?? 0,
      advice: "Requests queued at the gateway while it took the instances to be saturated; add " +
        "instances, or raise its thresholds.",
    },
  ];
}

function queueWaits({ heldUs }: Tally, config: InstanceConfig, pool?: string): Loss[] {
  const where = pool ? ` in the ${pool} pool` : "";
  const more = `add ${pool ? `${pool} ` : ""}instances`;
  const slots = slotsOf(config);
  const flag = slots < config.maxNumSeqs ? "--max-num-batched-tokens" : "--max-num-seqs";
  return [{
    limit: "max_num_seqs",
    us: heldUs[HOLDS.slots],
    advice: `Requests queued${where} behind a full batch of ${slots}; raise ${flag}, or ${more}.`,
  }, {
    limit: "kv_cache",
    us: heldUs[HOLDS.blocks],
    advice: `Requests queued${where} for room in the KV cache; ${more}, raise --tp, or use ` +
      "--kv-cache-dtype fp8.",
  }, {
    limit: "prefill",
    us: heldUs[HOLDS.budget],
    advice: `Requests queued${where} behind other prompts, computed ${config.maxBatchedTokens} ` +
      `tokens a step; ${more}, raise --max-num-batched-tokens, or route for more cache hits.`,
  }];
}

/** What made later tokens come slower than they would alone: the batch, and then what stalled it. */
function slowings({ fleet, passages }: Cluster, aloneUs: number): Loss[] {
  const { interruptedUs, preemptedUs } = fleet.tallies.decode;
  return [{
    limit: "max_num_seqs",
    us: passages.decodeUs - aloneUs - interruptedUs - preemptedUs,
    advice: "Large batches slowed each token; add instances, or lower --max-num-seqs so that " +
      "requests queue instead.",
  }, {
    limit: "prefill",
    us: interruptedUs,
    advice: "Other requests' prompts slowed decoding; add instances, lower " +
      "--max-num-batched-tokens, or give prefill its own pool.",
  }, {
    limit: "kv_cache",
    us: preemptedUs,
    advice: "Replies stalled when a full KV cache preempted them; add instances, raise --tp, or " +
      "use --kv-cache-dtype fp8.",
  }];
}

/** The time that the completed requests would have decoded for, each on an idle instance. */
function loneDecodeUs({ fleet, passages }: Cluster): number {
  const { latency, speculation } = fleet.config.instance;
  const context = Math.round(passages.contextTokens / Math.max(1, passages.laterTokens));
  const seen = latency.local ? localTokens(latency.local, context) : 0;
  const prices = StepPrices.of(latency);
  const stepUs = prices.stepUs(prices.decodingUs(1), context, seen) +
    jointUs(latency, 0, 1);
  const tokenUs = stepUs / (speculation?.acceptanceLength ?? 1) + latency.perOutputTokenUs;
  return passages.laterTokens * tokenUs;
}
