// What a trace asks of a deployment, and the bounds that follow without a run.
import type { Traffic } from "../../engine/scenario.ts";
import type { InstanceConfig } from "../../model/instance.ts";
import { describeWorkload } from "../../summary/describe.ts";
import { spreadOf } from "../../summary/figures.ts";
import type { Workload } from "../../workload/workload.ts";

/** Totals are of one pass through the trace. */
export interface Demand {
  readonly requests: number;
  readonly sessions: number;
  readonly hasChats: boolean;
  /** As recorded; null if they all start at once. */
  readonly sessionsPerSec: number | null;
  /** The share of prompt tokens that an endless cache would serve. */
  readonly bestHitRate: number;
  readonly promptTokens: number;
  /** The tokens after each reply's first, and the sum of their contexts. */
  readonly decodeTokens: number;
  readonly contextTokens: number;
  /** The prompt and reply that a cache must hold, if enough requests are to be served. */
  readonly longTokens: number;
}

export function demandOf(workload: Workload, attainment: number, blockTokens = 16): Demand {
  const { promptTokens: prompts, outputTokens: outputs } = workload.prompts;
  const description = describeWorkload(workload, blockTokens);
  let [decodeTokens, contextTokens] = [0, 0];
  const lengths = Float64Array.from(prompts, (prompt, slot) => {
    decodeTokens += outputs[slot] - 1;
    contextTokens += (outputs[slot] - 1) * (prompt + outputs[slot] / 2);
    return prompt;
  });
  return {
    requests: prompts.length,
    sessions: workload.trace.sessions.count,
    hasChats: workload.trace.sessions.count < prompts.length,
    sessionsPerSec: description.sessions_per_sec,
    bestHitRate: description.best_cache_hit_rate ?? 0,
    promptTokens: description.total_input_tokens,
    decodeTokens,
    contextTokens,
    longTokens: spreadOf(lengths).percentile(100 * attainment),
  };
}

/** Null where the traffic has no rate of its own. */
export function sessionRate(demand: Demand, traffic: Traffic): number | null {
  if (traffic.kind === "concurrent") return null;
  return traffic.kind === "rate"
    ? traffic.rate
    : demand.sessionsPerSec && demand.sessionsPerSec * traffic.speed;
}

/** The least time that an instance spends on one pass: full batches, every hit, no prompt attention. */
export function leastWorkUs(
  demand: Demand,
  instance: InstanceConfig,
): { prefillUs: number; decodeUs: number } {
  const { latency, speculation, ranks = 1, maxNumSeqs, kvBlocks, blockTokens, cacheLayout } =
    instance;
  const computed = demand.promptTokens *
    (instance.prefixCaching === false ? 1 : 1 - demand.bestHitRate);
  const gained = speculation?.acceptanceLength ?? 1;
  // Requests that share a prefix hold it once, so only what they do not share limits a batch.
  const held = demand.contextTokens * (1 - demand.bestHitRate);
  const steps = Math.max(
    demand.decodeTokens / maxNumSeqs,
    cacheLayout ? 0 : held / (kvBlocks * blockTokens),
  );
  const decodeUs = steps * latency.perStepUs + demand.contextTokens * latency.perContextTokenUs +
    demand.decodeTokens * (latency.perDecodeUs + latency.perRequestUs);
  // A step either waits on memory or pays for each of its tokens, whichever is longer.
  const tokenUs = Math.min(
    latency.perExcessTokenUs,
    latency.perStepUs / Math.max(1, latency.kneeTokens),
  );
  const prefillUs = Math.max(
    0,
    computed * (latency.perPromptTokenUs + tokenUs) - steps * latency.perStepUs,
  );
  return { prefillUs: prefillUs / ranks, decodeUs: decodeUs / gained / ranks };
}
