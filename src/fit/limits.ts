// Where each of a profile's limits came from, and what is known of one that is only assumed.
import type { Limits } from "../model/profile.ts";
import { type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import type { Unknown } from "./fit.ts";
import type { ObservedRun } from "./observed.ts";
import { peakOccupancy } from "./occupancy.ts";

/** A size that is worked out from the model and the GPU is seldom this much too large. */
const DERIVED_KV_SHARE = 0.85;

/** The most that one instance had in hand, in any of the runs. */
export function peaksOf(
  runs: readonly ObservedRun[],
  { instances, instance }: SimulatorConfig,
): { maxNumSeqs: number; kvBlocks: number } {
  const peaks = runs.map(({ requests }) => peakOccupancy(requests));
  const peakOf = (key: "requests" | "tokens"): number =>
    Math.max(...peaks.map((peak) => peak[key])) / instances;
  const longest = runs.flatMap((run) => run.requests)
    .reduce((most, request) => Math.max(most, request.promptTokens + request.outputTokens), 0);
  return {
    maxNumSeqs: Math.ceil(peakOf("requests")),
    kvBlocks: Math.ceil(Math.max(peakOf("tokens"), longest) / instance.blockTokens),
  };
}

/** @param found Those of the unknowns that the runs pressed on. */
export function limitsOf(
  runs: readonly ObservedRun[],
  config: SimulatorConfig,
  unknowns: readonly Unknown[],
  found: readonly Unknown[],
): Limits {
  const { maxNumSeqs, maxBatchedTokens, kvBlocks } = config.instance;
  const peaks = peaksOf(runs, config);
  const hasSize = kvBlocks !== UNLIMITED.kvBlocks;
  const limit = (key: Unknown, value?: number, least?: number): Limits["max_num_seqs"] =>
    !unknowns.includes(key)
      ? { source: "given", value }
      : found.includes(key)
      ? { source: "measured", value }
      : { source: "assumed", value, at_least: least && Math.min(least, value ?? least) };
  return {
    max_num_seqs: limit("maxNumSeqs", maxNumSeqs, peaks.maxNumSeqs),
    max_num_batched_tokens: limit("maxBatchedTokens", maxBatchedTokens),
    total_kv_blocks: limit(
      "kvBlocks",
      hasSize ? kvBlocks : undefined,
      Math.max(peaks.kvBlocks, hasSize ? Math.floor(kvBlocks * DERIVED_KV_SHARE) : 0),
    ),
  };
}
