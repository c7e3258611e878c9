// Where each of a profile's limits came from, and what is known of one that is only assumed.
import type { Limits } from "../model/profile.ts";
import { type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import type { Fit, Setting, Unknown } from "./fit.ts";
import type { ObservedRun } from "./observed.ts";
import { peaksOf } from "./occupancy.ts";

/** A size that is worked out from the model and the GPU is seldom this much too large. */
const DERIVED_KV_SHARE = 0.85;

export function limitsOf(
  runs: readonly ObservedRun[],
  start: SimulatorConfig,
  unknowns: readonly Unknown[],
  { instance, found, leastBudget }: Fit,
): Limits {
  const { maxNumSeqs, maxBatchedTokens, kvBlocks } = instance;
  const peaks = peaksOf(runs, start);
  const hasSize = kvBlocks !== UNLIMITED.kvBlocks;
  const limit = (key: Setting, value?: number, least?: number): Limits["max_num_seqs"] =>
    !unknowns.includes(key)
      ? { source: "given", value }
      : found.includes(key)
      ? { source: "measured", value }
      : { source: "assumed", value, at_least: least && Math.min(least, value ?? least) };
  return {
    max_num_seqs: limit("maxNumSeqs", maxNumSeqs, peaks.maxNumSeqs),
    max_num_batched_tokens: limit("maxBatchedTokens", maxBatchedTokens, leastBudget),
    total_kv_blocks: limit(
      "kvBlocks",
      hasSize ? kvBlocks : undefined,
      Math.max(peaks.kvBlocks, hasSize ? Math.floor(kvBlocks * DERIVED_KV_SHARE) : 0),
    ),
  };
}
