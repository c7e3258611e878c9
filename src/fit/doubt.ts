// What a profile says of its own worth.
import * as v from "valibot";
import { type Doubt, type Limits, type Profile, UNSTATED } from "../model/profile.ts";
import type { SimulatorOptions } from "../sim/config.ts";
import { poorFitWarning } from "./outcome.ts";

const share = v.nullable(v.number());
const FIT = v.object({
  held_out: v.object({ e2e_mean_error: share, ttft_median_error: share, e2e_mape: share }),
  estimated: v.optional(v.array(v.string()), []),
});

/** No fit pins a server's speed down more closely. */
const LEAST_ERROR = 0.015;
/** Of a profile that was written by hand. */
const UNTOLD_ERROR = 0.1;
const MOST_ERROR = 0.5;
/** Requests come unevenly, so the most in flight was at least this many times the mean. */
const LEAST_PEAK = 1.25;

/** Version 1 holds none, but its errors show a poor fit as well. */
export function profileCaveats({ caveats, fit }: Profile): readonly string[] {
  if (caveats) return caveats;
  const poor = v.is(FIT, fit) && poorFitWarning(fit.held_out);
  return poor ? [poor] : [];
}

/**
 * @param given A limit in here is no longer assumed.
 * @param blockRatio The blocks of the simulation to one of the profile's.
 */
export function doubtOf(
  profile: Profile,
  given: SimulatorOptions,
  blockRatio = 1,
): Omit<Doubt, "source"> {
  const limits = profile.limits ?? unrecordedLimits(profile);
  const least = (name: keyof Limits, option: unknown, scale = 1): number | undefined => {
    const { source, value, at_least = 0 } = limits[name] ?? {};
    const isAssumed = source === "assumed" && value === profile.server[name];
    return isAssumed && option === undefined ? Math.floor(at_least * scale) : undefined;
  };
  return {
    error: errorOf(profile),
    assumed: {
      maxNumSeqs: least("max_num_seqs", given.maxNumSeqs),
      maxBatchedTokens: least("max_num_batched_tokens", given.maxBatchedTokens),
      kvBlocks: least("total_kv_blocks", given.kvBlocks, blockRatio),
    },
  };
}

/** Much of each request's error is chance, and most of a wait is no part of the server's speed. */
function errorOf({ fit }: Profile): number {
  if (!v.is(FIT, fit) || fit.held_out.e2e_mape === null) return UNTOLD_ERROR;
  const { e2e_mean_error: mean, e2e_mape: each, ttft_median_error: wait } = fit.held_out;
  const errors = [mean ?? 0, each / 2, (wait ?? 0) / 4].map(Math.abs);
  return Math.min(MOST_ERROR, Math.max(LEAST_ERROR, ...errors));
}

/** A fit of version 1 wrote its defaults like any other value, so one that it did not find is taken for that. */
function unrecordedLimits({ server, seen, fit }: Profile): Limits {
  const parsed = v.safeParse(FIT, fit);
  if (!parsed.success || !seen) return {};
  const { estimated } = parsed.output;
  const requests = Math.ceil(seen.mean_in_flight.max * LEAST_PEAK);
  const tokens = Math.max(seen.prompt_tokens.max, requests * seen.prompt_tokens.min);
  const assumed = (name: keyof Limits, value?: number, least?: number): Limits[keyof Limits] =>
    estimated.includes(name)
      ? undefined
      : { source: "assumed", value, at_least: least && Math.min(least, value ?? least) };
  const blocks = Math.ceil(tokens / (server.block_size_in_tokens ?? UNSTATED.blockTokens));
  return {
    max_num_seqs: assumed("max_num_seqs", UNSTATED.maxNumSeqs, requests),
    max_num_batched_tokens: assumed("max_num_batched_tokens", UNSTATED.maxBatchedTokens),
    total_kv_blocks: assumed("total_kv_blocks", undefined, blocks),
  };
}
