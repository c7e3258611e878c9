// A fit as a profile, with its error on the requests that it was not held to.
import { type SimulatorConfig, UNLIMITED } from "../sim/config.ts";
import {
  coefficientsOf,
  latencyOf,
  type Limits,
  type Profile,
  profileKey,
  STORED_POLICIES,
} from "../model/profile.ts";
import { rounded, spreadOf } from "../summary/figures.ts";
import { caveatsOf } from "../trace/header.ts";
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
    /** Streams that came whole, and were fitted on their whole time. */
    readonly buffered_streams?: number;
    readonly suggested_kv_blocks?: number;
    /** The server's settings that were not given, and came from the traces. */
    readonly estimated: readonly string[];
    /** The coefficients that rest on usual values. */
    readonly undetermined: readonly string[];
  };
}

/** Held-out errors above any of these mean that the model does not explain the server. */
const POOR = { e2eMape: 0.2, e2eMean: 0.1, ttftMedian: 0.2 };
const NOTABLE_SHARE = 0.02;

const SETTING_NAMES = {
  kvBlocks: "total_kv_blocks",
  maxNumSeqs: "max_num_seqs",
  maxBatchedTokens: "max_num_batched_tokens",
  asyncScheduling: "async_scheduling",
};

export function profileOf(
  { instance, sample, ...fit }: Fit,
  runs: readonly ObservedRun[],
  cluster: SimulatorConfig,
  names: Profile["server"],
  limits?: Limits,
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
      routing_policy: STORED_POLICIES.slice(1).find((name) => name === cluster.routing.policy),
      reserves_whole_prompt: instance.reservesWholePrompt,
      uncaps_lone_prefill: instance.uncapsLonePrefill,
      enable_prefix_caching: instance.prefixCaching,
      num_speculative_tokens: instance.speculation?.drafts,
      speculative_acceptance_length: instance.speculation?.acceptanceLength,
    },
    latency: coefficientsOf(instance.latency),
    seen: seenIn(runs.map((run) => run.outcomes), cluster.instances),
    limits,
  };
  // Of the coefficients as they will be read back.
  const prediction = sample
    .predict({ ...cluster, instance: { ...instance, latency: latencyOf(profile) } });
  const total = (key: keyof ObservedRun["leftOut"]): number =>
    runs.reduce((sum, run) => sum + run.leftOut[key], 0);
  const fitted = {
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
      buffered_streams: runs.reduce((sum, run) => sum + run.buffered, 0) || undefined,
      suggested_kv_blocks: fit.smallerKvBlocks,
      estimated: fit.found.map((unknown) => SETTING_NAMES[unknown]),
      undetermined: fit.undetermined.map((key) =>
        key === "kvBlocks" ? SETTING_NAMES[key] : profileKey(key)
      ),
    },
  };
  const inherited = runs.flatMap(({ trace }) => caveatsOf(trace.header))
    .map((caveat) => `of a trace that it was fitted on: ${caveat}`);
  const caveats = [...new Set([...inherited, ...flawsOf(fitted)])];
  return { ...profile, caveats, fit: fitted.fit };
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

/** Why a fit does not explain its held-out requests, if it does not. */
export function poorFitWarning(heldOut: Omit<FitErrors, "requests">): string | undefined {
  const { e2e_mape: each, e2e_mean_error: mean, ttft_median_error: wait } = heldOut;
  const off = (share: number | null): string =>
    `off by ${Math.round(Math.abs(share ?? 1) * 100)} %`;
  const fault = each === null || each > POOR.e2eMape
    ? `end-to-end time is ${off(each)} a request`
    : Math.abs(mean!) > POOR.e2eMean
    ? `the mean end-to-end time is ${off(mean)}`
    : Math.abs(wait ?? 0) > POOR.ttftMedian && `the median time to first token is ${off(wait)}`;
  if (!fault) return undefined;
  return `the fit is poor: on held-out requests, ${fault}; check the server's limits and ` +
    "--num-instances, and that it had no other traffic";
}

/** What makes every later use of a profile doubtful. */
function flawsOf({ fit, server }: FittedProfile): string[] {
  return [
    fit.held_out.requests > 0 && poorFitWarning(fit.held_out),
    fit.held_out.requests > 0 && fit.held_out.ttft_median_error === null &&
    "no held-out reply was streamed, so time to first token rests on little; record with streaming",
    fit.hidden_cache_hits > NOTABLE_SHARE * fit.fitted.requests &&
    `${fit.hidden_cache_hits} prompts were answered too soon to have been computed, so the server ` +
      "had them cached, though the trace shows no shared prefix; simulations of it will be slower",
    fit.suggested_kv_blocks !== undefined &&
    `requests waited as if the KV cache had about ${fit.suggested_kv_blocks} blocks, not ` +
      `${server.total_kv_blocks}, so a heavy load may look too good; check the server's log, and set --total-kv-blocks`,
  ].filter((message) => typeof message === "string");
}

/** What a user must know before trusting a new profile. */
export function cautionsOf(profile: FittedProfile): string[] {
  const { fit: { left_out: leftOut, undetermined, ...fit }, server } = profile;
  // These two are small, or hardly move a result, wherever they cannot be told.
  const loose = undetermined.filter((key) => key !== "finish_us" && key !== "knee_tokens");
  return [
    ...flawsOf(profile),
    loose.length > 0 &&
    `the traces cannot determine ${loose.join(", ")}, so usual values stand in; they hold for ` +
      "traffic like this, and a trace with other lengths or another load would pin them down",
    server.total_kv_blocks === undefined &&
    "the KV cache never filled, so its size is unknown and the profile has none; give " +
      "--total-kv-blocks, or --model and --hardware",
    (fit.buffered_streams ?? 0) > NOTABLE_SHARE * fit.fitted.requests &&
    `${fit.buffered_streams} streams were buffered on their way, so only their whole time was fitted`,
    leftOut.not_completed + leftOut.bad_timing > 0 &&
    `${leftOut.not_completed} requests that did not complete and ${leftOut.bad_timing} with ` +
      "impossible times were not fitted",
  ].filter((message) => typeof message === "string");
}
