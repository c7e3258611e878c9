// A fit as a profile, with its error on the requests that it was not held to.
import { type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import { coefficientsOf, latencyOf, type Profile, profileKey } from "../model/profile.ts";
import { rounded, spreadOf } from "../summary/figures.ts";
import { isStreamed, type ObservedRun } from "./observed.ts";
import type { Fit } from "./fit.ts";
import { seenIn } from "../summary/profile_range.ts";
import type { Prediction, Sample } from "./sample.ts";

/** Errors as shares of the observed, above 0 where the simulation is slower. */
export interface FitErrors {
  readonly requests: number;
  readonly e2e_mean_error: number | null;
  readonly ttft_median_error: number | null;
  /** The mean of each request's error, whatever its sign. */
  readonly e2e_mape: number | null;
}

export interface FittedProfile extends Profile {
  readonly fit: {
    readonly traces: readonly string[];
    readonly simulations: number;
    readonly fitted: FitErrors;
    readonly held_out: FitErrors;
    readonly left_out: ObservedRun["leftOut"] & Sample["discounted"];
    readonly hidden_cache_hits: number;
    readonly suggested_kv_blocks?: number;
    /** The server's settings that were not given, and came from the traces. */
    readonly estimated: readonly string[];
    /** The coefficients that rest on usual values. */
    readonly undetermined: readonly string[];
  };
}

/** Held-out errors above any of these mean that the model does not explain the server. */
const POOR = { e2eMape: 0.2, e2eMean: 0.1, ttftMedian: 0.3 };
const NOTABLE_HIT_SHARE = 0.02;

const SETTING_NAMES = {
  kvBlocks: "total_kv_blocks",
  maxNumSeqs: "max_num_seqs",
  asyncScheduling: "async_scheduling",
};

export function profileOf(
  { instance, sample, ...fit }: Fit,
  runs: readonly ObservedRun[],
  cluster: SimulatorConfig,
  names: Profile["server"],
): FittedProfile {
  const unless = (value: number, unlimited: number): number | undefined =>
    value === unlimited ? undefined : value;
  const profile = {
    server: {
      ...names,
      max_num_seqs: instance.maxNumSeqs,
      max_num_batched_tokens: instance.maxBatchedTokens,
      long_prefill_token_threshold: instance.longPrefillTokens,
      block_size_in_tokens: instance.blockTokens,
      total_kv_blocks: unless(instance.kvBlocks, UNLIMITED.kvBlocks),
      max_model_len: unless(instance.maxModelLength, UNLIMITED.maxModelLength),
      scheduler: instance.scheduler,
      async_scheduling: instance.asyncScheduling,
      num_instances: cluster.instances,
    },
    latency: coefficientsOf(instance.latency),
    seen: seenIn(runs.map((run) => run.outcomes), cluster.instances),
  };
  // Of the coefficients as they will be read back.
  const prediction = sample
    .predict({ ...cluster, instance: { ...instance, latency: latencyOf(profile) } });
  const total = (key: keyof ObservedRun["leftOut"]): number =>
    runs.reduce((sum, run) => sum + run.leftOut[key], 0);
  return {
    ...profile,
    fit: {
      traces: runs.map((run) => run.trace.table.source),
      simulations: fit.simulations + 1,
      fitted: errorsOf(sample, prediction, sample.fitted),
      held_out: errorsOf(sample, prediction, sample.heldOut),
      left_out: {
        warm_up: total("warm_up"),
        not_completed: total("not_completed"),
        bad_timing: total("bad_timing"),
        ...sample.discounted,
      },
      hidden_cache_hits: sample.hiddenHits,
      suggested_kv_blocks: fit.smallerKvBlocks,
      estimated: fit.found.map((unknown) => SETTING_NAMES[unknown]),
      undetermined: fit.undetermined.map((key) =>
        key === "kvBlocks" ? SETTING_NAMES[key] : profileKey(key)
      ),
    },
  };
}

function errorsOf({ requests }: Sample, predicted: Prediction, positions: number[]): FitErrors {
  const streamed = positions.filter((at) => isStreamed(requests[at]));
  const mean = (valueOf: (at: number) => number): number =>
    spreadOf(Float64Array.from(positions, valueOf)).mean;
  const median = (valueOf: (at: number) => number): number =>
    spreadOf(Float64Array.from(streamed, valueOf)).percentile(50);
  const { e2eUs, ttftUs } = predicted;
  return {
    requests: positions.length,
    e2e_mean_error: rounded(mean((at) => e2eUs[at]) / mean((at) => requests[at].e2eUs) - 1, 4),
    ttft_median_error: rounded(
      median((at) => ttftUs[at]) / median((at) => requests[at].ttftUs) - 1,
      4,
    ),
    e2e_mape: rounded(mean((at) => Math.abs(e2eUs[at] / requests[at].e2eUs - 1)), 4),
  };
}

/** What a user must know before trusting a profile. */
export function cautionsOf({ fit, server }: FittedProfile): string[] {
  const { held_out: heldOut, left_out: leftOut, undetermined } = fit;
  const percent = (share: number | null): string => `${Math.round(Math.abs(share ?? 1) * 100)} %`;
  const isPoor = heldOut.e2e_mape === null || heldOut.e2e_mape > POOR.e2eMape ||
    Math.abs(heldOut.e2e_mean_error!) > POOR.e2eMean ||
    Math.abs(heldOut.ttft_median_error ?? 0) > POOR.ttftMedian;
  // These two are small, or hardly move a result, wherever they cannot be told.
  const loose = undetermined.filter((key) => key !== "finish_us" && key !== "knee_tokens");
  return [
    isPoor &&
    `the fit is poor: on held-out requests, end-to-end time is off by ${
        percent(heldOut.e2e_mape)
      } ` +
      "a request; check the server's limits and --num-instances, and that it had no other traffic",
    heldOut.ttft_median_error === null &&
    "no held-out reply was streamed, so time to first token rests on little; record with streaming",
    loose.length > 0 &&
    `the traces cannot determine ${loose.join(", ")}, so usual values stand in; they hold for ` +
      "traffic like this, and a trace with other lengths or another load would pin them down",
    fit.hidden_cache_hits > NOTABLE_HIT_SHARE * fit.fitted.requests &&
    `${fit.hidden_cache_hits} prompts were answered too soon to have been computed, so the server ` +
      "had them cached, though the trace shows no shared prefix; simulations of it will be slower",
    fit.suggested_kv_blocks !== undefined &&
    `requests waited as if the KV cache had about ${fit.suggested_kv_blocks} blocks, not ` +
      `${server.total_kv_blocks}, so a heavy load may look too good; check the server's log, and set --total-kv-blocks`,
    server.total_kv_blocks === undefined &&
    "the KV cache never filled, so its size is unknown and the profile has none; give " +
      "--total-kv-blocks, or --model and --hardware",
    leftOut.not_completed + leftOut.bad_timing > 0 &&
    `${leftOut.not_completed} requests that did not complete and ${leftOut.bad_timing} with ` +
      "impossible times were not fitted",
  ].filter((message) => typeof message === "string");
}
