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

export const PROFILE_VERSION = 1;

const upTo = (most: number): v.GenericSchema<unknown, number> =>
  v.pipe(yamlAmount, v.maxValue(most, `expected at most ${most}`));
const sizeUpTo = (most: number): v.GenericSchema<unknown, number> =>
  v.pipe(upTo(most), v.integer("expected a whole number"), v.minValue(1, "expected 1 or more"));
const size = v.optional(sizeUpTo(2 ** 31));
const cost = v.optional(upTo(1e9), 0);
const span = v.object({ min: yamlAmount, max: yamlAmount });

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
  /** How the fit went. It is for people, and is never read back. */
  fit: v.optional(v.unknown()),
});

export type Profile = Omit<v.InferOutput<typeof PROFILE>, "profile_version">;
export type Seen = NonNullable<Profile["seen"]>;

export function readProfile(file: YamlFile): Profile {
  const { profile_version: version } = file.data as Record<string, unknown>;
  if (version === undefined) {
    throw file.error([], "no profile_version, so not a latency profile; `replay fit` writes one");
  }
  if (Number(version) !== PROFILE_VERSION) {
    throw file.error(["profile_version"], `this release reads version ${PROFILE_VERSION}; upgrade`);
  }
  return file.check(PROFILE);
}

export function formatProfile(profile: Profile): string {
  return "# A latency profile from `replay fit`, for --latency-profile. Times are microseconds.\n" +
    toYaml({ profile_version: PROFILE_VERSION, ...profile });
}

export function latencyOf({ latency }: Profile): LatencyModel {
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
