// A latency profile: a server that `replay fit` has learned, as a YAML file.
import * as v from "valibot";
import {
  toYaml,
  yamlAmount,
  yamlBoolean,
  yamlChoice,
  yamlCount,
  type YamlFile,
  yamlText,
} from "../trace/yaml_file.ts";
import type { LatencyModel } from "./latency.ts";
import { SCHEDULERS } from "./limits.ts";

export const PROFILE_VERSION = 2;

/** The policies that need no further settings. */
export const STORED_POLICIES = ["round-robin", "least-loaded", "session-affinity"] as const;

/** What a profile's missing keys mean. They are part of its format, whatever vLLM's defaults become. */
export const UNSTATED = { maxNumSeqs: 256, maxBatchedTokens: 2048, blockTokens: 16 } as const;

const upTo = (most: number): v.GenericSchema<unknown, number> =>
  v.pipe(yamlAmount, v.maxValue(most, `expected at most ${most}`));
const sizeUpTo = (most: number): v.GenericSchema<unknown, number> =>
  v.pipe(upTo(most), v.integer("expected a whole number"), v.minValue(1, "expected 1 or more"));
const size = v.optional(sizeUpTo(2 ** 31));
const cost = v.optional(upTo(1e9), 0);
const span = v.object({ min: yamlAmount, max: yamlAmount });
const limit = v.optional(v.object({
  /** `told`: by the server itself. `measured`: a load pressed on it. */
  source: yamlChoice(["given", "told", "measured", "assumed"]),
  /** As it was fitted. Once `server` is edited to differ, the limit counts as given. */
  value: v.optional(yamlCount),
  /** Of an assumed limit: the most that the server was seen to take. */
  at_least: v.optional(yamlCount),
}));

const PROFILE = v.object({
  profile_version: yamlCount,
  /** Named as the flags are, which override them. */
  server: v.optional(
    v.object({
      model: v.optional(yamlText),
      hardware: v.optional(yamlText),
      tp: size,
      gpu_memory_utilization: v.optional(upTo(1)),
      max_num_seqs: size,
      max_num_batched_tokens: size,
      long_prefill_token_threshold: v.optional(yamlCount),
      block_size_in_tokens: v.optional(sizeUpTo(2 ** 16)),
      total_kv_blocks: v.optional(sizeUpTo(2 ** 40)),
      max_model_len: size,
      scheduler: v.optional(yamlChoice(SCHEDULERS)),
      async_scheduling: v.optional(yamlBoolean),
      num_instances: v.optional(sizeUpTo(4096)),
      routing_policy: v.optional(yamlChoice(STORED_POLICIES)),
      /** Two rules of vLLM's present scheduler. Absent, as in version 1, they are off. */
      reserves_whole_prompt: v.optional(yamlBoolean),
      uncaps_lone_prefill: v.optional(yamlBoolean),
      enable_prefix_caching: v.optional(yamlBoolean),
      num_speculative_tokens: v.optional(sizeUpTo(1024)),
      speculative_acceptance_length: v.optional(
        v.pipe(upTo(1025), v.minValue(1, "expected 1 or more")),
      ),
    }),
    {},
  ),
  latency: v.object({
    per_step_us: upTo(1e9),
    per_decode_us: cost,
    per_context_token_us: cost,
    per_prompt_token_us: cost,
    knee_tokens: cost,
    per_excess_token_us: cost,
    per_attention_us: cost,
    ramp_us: cost,
    ramp_share: v.optional(upTo(1), 1),
    join_us: cost,
    finish_us: cost,
  }),
  /** What the traces asked of the server. Loads are an instance's, and run from trace to trace. */
  seen: v.optional(
    v.object({
      requests_per_sec: span,
      mean_in_flight: span,
      prompt_tokens: span,
      output_tokens: span,
    }),
  ),
  limits: v.optional(v.object({
    max_num_seqs: limit,
    max_num_batched_tokens: limit,
    total_kv_blocks: limit,
    num_instances: limit,
  })),
  /** What its figures rest on. Whoever uses it repeats them. */
  caveats: v.optional(v.array(yamlText)),
  /** How the fit went. Only the held-out errors and what was estimated are read back. */
  fit: v.optional(v.unknown()),
});

export type Profile = Omit<v.InferOutput<typeof PROFILE>, "profile_version">;
export type Seen = NonNullable<Profile["seen"]>;
export type Limits = NonNullable<Profile["limits"]>;

/** How far a simulator on a profile may be from the server. It changes no run's result. */
export interface Doubt {
  /** The name of the profile's file. */
  readonly source: string;
  /** The share by which the server may be slower or faster, at the loads that were seen. */
  readonly error: number;
  /** The limits that nobody gave and no load reached, with the least that each can be. */
  readonly assumed: Partial<Record<"maxNumSeqs" | "maxBatchedTokens" | "kvBlocks", number>>;
}

export function readProfile(file: YamlFile): Profile {
  const { profile_version: version } = file.data as Record<string, unknown>;
  if (version === undefined) {
    throw file.error([], "no profile_version, so not a latency profile; `replay fit` writes one");
  }
  if (!(Number(version) >= 1 && Number(version) <= PROFILE_VERSION)) {
    const fault = `this release reads versions 1 to ${PROFILE_VERSION}; upgrade`;
    throw file.error(["profile_version"], fault);
  }
  const { profile_version: _, ...profile } = file.check(PROFILE);
  const { num_speculative_tokens: drafts = 0, speculative_acceptance_length: length = 1 } =
    profile.server;
  if (length <= drafts + 1) return profile;
  const fault = `expected at most num_speculative_tokens + 1, which is ${drafts + 1}`;
  throw file.error(["server", "speculative_acceptance_length"], fault);
}

export function formatProfile(profile: Profile): string {
  return "# A latency profile from `replay fit`, for --latency-profile. Times are microseconds.\n" +
    toYaml({ profile_version: PROFILE_VERSION, ...profile });
}

export function latencyOf({ latency, server }: Profile): LatencyModel {
  return {
    perStepUs: latency.per_step_us,
    perRequestUs: 0,
    perPromptTokenUs: latency.per_prompt_token_us,
    perAttentionUs: latency.per_attention_us,
    perDecodeUs: latency.per_decode_us,
    perContextTokenUs: latency.per_context_token_us,
    kneeTokens: latency.knee_tokens,
    perExcessTokenUs: latency.per_excess_token_us,
    rampUs: latency.ramp_us,
    rampShare: latency.ramp_share,
    attendsTo: "computed",
    joinUs: Math.round(latency.join_us),
    finishUs: Math.round(latency.finish_us),
    perOutputTokenUs: 0,
    ...(server.num_speculative_tokens && { drafts: server.num_speculative_tokens }),
  };
}

/** `perStepUs` as a profile spells it: `per_step_us`. */
export function profileKey(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

/** The part of a fitted model that a profile keeps, to the digits that matter. */
export function coefficientsOf(model: LatencyModel): Profile["latency"] {
  const values = new Map(Object.entries(model).map(([key, value]) => [profileKey(key), value]));
  const keys = Object.keys(PROFILE.entries.latency.entries);
  const entries = keys.map((key) => [key, Number(values.get(key).toPrecision(5))]);
  return Object.fromEntries(entries);
}
