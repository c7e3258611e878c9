// What held a live run back, from the client's own delays and the servers' metrics.
import type { LiveRun } from "../live/live_run.ts";
import type { Growth, Pressure } from "../live/server_meter.ts";
import { type Bottleneck, type TtftParts, UNKNOWN_BOTTLENECK } from "./bottleneck.ts";

/** A wait counts as a cause if it is this long, and this share of the time to the first token. */
const LEAST_WAIT_US = 25_000;
const LEAST_SHARE = 0.25;
/** More than any network's round trips, which also lie outside the server's own timing. */
const LEAST_GATEWAY_US = 500_000;
/** The share of requests that must be refused or preempted for that to be the cause. */
const LEAST_REQUESTS = 0.02;
/** A busy server always has a request or so that came during its current step. */
const LEAST_WAITING = 2;
/** The share of its time from which a core or an engine has none to spare. */
const BUSY = 0.9;

/** What the verdict rests on. Times are means, and NaN where they are not known. */
export interface Evidence {
  readonly sent: number;
  readonly ttftUs: number;
  /** From being due to being sent. */
  readonly lagUs: number;
  /** Whether requests waited for a limit of the client's, and whether it had no CPU to spare. */
  readonly isLimited: boolean;
  readonly isStarved: boolean;
  /** Requests turned away with status 429 or 503. */
  readonly refused: number;
  /** Held by a program scheduler. */
  readonly pausedUs: number;
  readonly growth: Growth;
  readonly pressure: Pressure;
  /** The time over which the servers were watched, summed over their engines. */
  readonly engineUs: number;
}

export function evidenceOf({ tally, target, loop, meter }: LiveRun): Evidence {
  const engines = meter.first.reduce((sum, { engines = 1 }) => sum + engines, 0);
  return {
    sent: tally.lagUs.count,
    ttftUs: tally.ttftUs.mean,
    lagUs: tally.lagUs.mean,
    isLimited: target.limited > 0,
    isStarved: loop.cpuShare > BUSY && loop.delayUs.mean > LEAST_WAIT_US,
    refused: tally.refused,
    pausedUs: tally.pausedUs.mean,
    growth: meter.growth(),
    pressure: meter.pressure,
    engineUs: engines * meter.spanUs,
  };
}

/** The servers' own means, if they gave them. */
export function liveTtftParts({ queueUs, prefillUs }: Growth): TtftParts | undefined {
  if (queueUs === undefined || prefillUs === undefined) return undefined;
  return { queueUs, prefillUs, transferUs: 0 };
}

export function liveBottleneck(evidence: Evidence): Bottleneck {
  const { sent, growth, pressure, engineUs } = evidence;
  // By Little's law, where the server has no histogram or the requests that waited never ended.
  const seenUs = pressure.waiting / pressure.polls * engineUs / sent;
  const queueUs = growth.queueUs ?? seenUs;
  const ttftUs = evidence.ttftUs || queueUs + (growth.prefillUs ?? 0) || 0;
  const matters = (us: number): boolean => us > Math.max(LEAST_WAIT_US, LEAST_SHARE * ttftUs);
  const outside = outsideLimit(evidence, matters, queueUs);
  if (outside) return outside;
  if ((growth.preemptions ?? 0) > LEAST_REQUESTS * sent) return fullCache(growth);
  if (matters(queueUs) || (matters(seenUs) && pressure.waiting > LEAST_WAITING * pressure.polls)) {
    return queueLimit(evidence);
  }
  if (Number.isNaN(queueUs)) return UNKNOWN_BOTTLENECK;
  return {
    limit: "none",
    advice:
      "Requests hardly queued, so no limit held them back; their time went into the steps themselves.",
  };
}

/** A cause that lies before the engines, if there is one. */
function outsideLimit(
  { sent, ttftUs, lagUs, isLimited, isStarved, refused, pausedUs, growth }: Evidence,
  matters: (us: number) => boolean,
  queueUs: number,
): Bottleneck | undefined {
  if (isStarved || (matters(lagUs) && !(queueUs > lagUs))) {
    const advice = isLimited && !isStarved
      ? "Requests waited in the client; raise --max-concurrency, or the limit on open files."
      : "The client could not keep up; give it a free core, or split the load with --shard.";
    return { limit: "client", advice };
  }
  if (matters(queueUs)) return undefined;
  const gateway = (advice: string): Bottleneck => ({ limit: "gateway", advice });
  if (matters(pausedUs)) {
    return gateway("The program scheduler held requests back for want of KV cache; add instances.");
  }
  if (Number.isNaN(queueUs)) return undefined;
  if (refused > LEAST_REQUESTS * sent) {
    return gateway(
      `${refused} requests were turned away while the engines hardly queued; raise the gateway's limits.`,
    );
  }
  const otherUs = ttftUs - queueUs - (growth.prefillUs ?? NaN);
  if (!(otherUs > Math.max(LEAST_GATEWAY_US, ttftUs / 2))) return undefined;
  return gateway(
    "Most of the time to the first token passed outside the engines; look at the gateway and the API server.",
  );
}

function fullCache({ preemptions }: Growth): Bottleneck {
  return {
    limit: "kv_cache",
    advice: `The KV cache was full${preemptions ? `, with ${preemptions} preemptions` : ""}; ` +
      "add GPUs or instances, or store the cache in FP8.",
  };
}

/** Why the engines left requests in their queues. */
function queueLimit({ growth, pressure, engineUs }: Evidence): Bottleneck {
  const { waiting, polls, queuedPolls, peakRunning, queuedByBatch } = pressure;
  if (waiting === 0) {
    return {
      limit: "unknown",
      advice: "Requests queued too briefly for the server's gauges to show why; run for longer.",
    };
  }
  if (pressure.waitingForBlocks > waiting / 2) {
    return {
      limit: "transfer",
      advice: "Requests waited for their KV blocks to arrive; look at the link that carries them.",
    };
  }
  if (pressure.waitingForCache > waiting / 2) return fullCache(growth);
  // An engine whose token budget holds the queue back has a prompt in every step. Its batch may be
  // steady too, but seldom at one round number.
  const prefilling = growth.prefillUs! * growth.requests! / (engineUs * queuedPolls / polls);
  const shareFrom = (least: number): number =>
    [...queuedByBatch].reduce((sum, [batch, count]) => sum + (batch >= least ? count : 0), 0) /
    queuedPolls;
  const isAtLimit = prefilling >= BUSY
    ? peakRunning % 8 === 0 && shareFrom(peakRunning) >= 0.5
    : shareFrom(peakRunning - Math.ceil(peakRunning / 20)) >= 0.5;
  if (isAtLimit) {
    return {
      limit: "max_num_seqs",
      advice: `Requests queued behind a batch that stayed at ${peakRunning}; raise ` +
        "--max-num-seqs, or add instances.",
    };
  }
  return {
    limit: "prefill",
    advice: "Requests queued while the batch and the cache had room; raise " +
      "--max-num-batched-tokens, or add instances.",
  };
}
