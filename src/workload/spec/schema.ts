// The keys of BLIS's workload spec that we generate from. Any other is refused by name.
import * as v from "valibot";
import { LIMITS } from "../../trace/limits.ts";
import {
  yamlAmount,
  yamlBoolean,
  yamlChoice,
  yamlCount,
  yamlNumber,
  yamlPositive,
  yamlText,
} from "../../trace/yaml_file.ts";
import { ARRIVAL, count, LENGTHS, within } from "./distributions.ts";

/** Of a cohort, as in BLIS, and of users. */
export const MOST_MEMBERS = 100_000;

const text = v.optional(yamlText, "");
const members = within(1, MOST_MEMBERS, yamlCount);
const tokens = within(0, LIMITS.tokensPerRequest, yamlCount);
const durationUs = v.pipe(yamlCount, v.minValue(1, "expected a time above 0"));
const amount = v.optional(yamlAmount);

const CLASSES = [
  "critical",
  "standard",
  "batch",
  "sheddable",
  "background",
  "realtime",
  "interactive",
  "",
];

const COMMON = {
  id: text,
  tenant_id: text,
  slo_class: v.optional(yamlChoice(CLASSES), ""),
  model: text,
  rate_fraction: v.optional(yamlAmount, 0),
  arrival: v.optional(ARRIVAL),
  input_distribution: LENGTHS,
  output_distribution: LENGTHS,
  prefix_group: text,
  prefix_length: v.optional(tokens, 0),
  streaming: v.optional(yamlBoolean, true),
  timeout: count,
  slo_target_us: count,
  closed_loop: v.optional(yamlBoolean, true),
  network: v.optional(v.object({ rtt_ms: amount, bandwidth_mbps: amount })),
  reasoning: v.optional(v.object({
    reason_ratio_distribution: v.optional(LENGTHS),
    multi_turn: v.optional(v.object({
      max_rounds: within(1, LIMITS.roundsPerSession, yamlCount),
      think_time_us: count,
      context_growth: v.optional(yamlChoice(["accumulate", "none", ""])),
      single_session: v.optional(yamlBoolean, false),
    })),
  })),
};

const WINDOW = v.pipe(
  v.object({
    start_us: count,
    end_us: yamlCount,
    trace_rate: amount,
    arrival: v.optional(ARRIVAL),
    input_distribution: v.optional(LENGTHS),
    output_distribution: v.optional(LENGTHS),
  }),
  v.check(({ start_us, end_us }) => end_us > start_us, "end_us must come after start_us"),
);

const CLIENT = v.object({
  ...COMMON,
  concurrency: v.optional(within(0, MOST_MEMBERS, yamlCount)),
  think_time_us: v.optional(yamlCount),
  lifecycle: v.optional(v.object({
    windows: v.pipe(v.array(WINDOW), v.nonEmpty("expected at least one window")),
  })),
});

const COHORT = v.object({
  ...COMMON,
  population: members,
  prefix_sharing: v.optional(yamlChoice(["shared", "per_member", ""])),
  diurnal: v.optional(v.object({
    peak_hour: v.optional(within(0, 23, yamlCount), 0),
    peak_to_trough_ratio: v.pipe(yamlNumber, v.minValue(1, "expected 1 or more")),
  })),
  spike: v.optional(
    v.object({ start_time_us: count, duration_us: durationUs, trace_rate: amount }),
  ),
  drain: v.optional(v.object({ start_time_us: count, ramp_duration_us: durationUs })),
});

const INFERENCE_PERF = v.object({
  stages: v.pipe(
    v.array(v.object({ rate: yamlPositive, duration: yamlPositive })),
    v.nonEmpty("expected at least one stage"),
  ),
  shared_prefix: v.object({
    num_unique_system_prompts: members,
    num_users_per_system_prompt: members,
    system_prompt_len: v.optional(tokens, 0),
    question_len: tokens,
    output_len: tokens,
    enable_multi_turn_chat: v.optional(yamlBoolean, false),
  }),
});

export const SPEC = v.object({
  version: v.optional(v.pipe(yamlAmount, v.values([1, 2], "we read versions 1 and 2"))),
  category: v.optional(yamlChoice(["language", "reasoning", ""])),
  seed: v.optional(v.pipe(yamlNumber, v.safeInteger("expected a whole number"))),
  aggregate_rate: v.optional(yamlAmount, 0),
  num_requests: v.optional(within(0, LIMITS.rows, yamlCount), 0),
  horizon: count,
  clients: v.optional(v.array(CLIENT), []),
  cohorts: v.optional(v.array(COHORT), []),
  inference_perf: v.optional(INFERENCE_PERF),
  goodput_slo_targets: v.optional(
    v.record(v.string(), v.object({ ttft_ms: amount, itl_ms: amount, e2e_ms: amount })),
  ),
});

/** A client or a cohort. */
export type Source =
  & v.InferOutput<typeof CLIENT>
  & Partial<v.InferOutput<typeof COHORT>>;
export type SpecWindow = v.InferOutput<typeof WINDOW>;
export type InferencePerf = v.InferOutput<typeof INFERENCE_PERF>;
