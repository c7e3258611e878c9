// An instance's configuration as an event log holds it. The quoted names are the format: never
// change one. A new setting is optional, or names the value that behaves as older logs were run.
import { choice, flag, list, number, optional, record, text, unstored } from "./codec.ts";
import type { CacheLayout, DeploymentFacts, InstanceConfig, Speculation } from "./instance.ts";
import type { JointCost, LatencyModel, LocalCost } from "./latency.ts";

const SPAN = {
  kind: ["kind", choice({ window: true, chunk: true })],
  tokens: ["tokens", number],
} as const;

const EAGER = record<NonNullable<LatencyModel["eager"]>>({
  tokens: ["tokens", number],
  leastUs: ["least_us", number],
});

const LOCAL_COST = record<LocalCost>({
  ...SPAN,
  perContextTokenUs: ["per_context_token_us", number],
  attentionWeight: ["attention_weight", number],
  fullWeight: ["full_weight", number],
});

const JOINT_COST = record<JointCost>({
  perStepUs: ["per_step_us", number],
  perTokenUs: ["per_token_us", number],
  kneeTokens: ["knee_tokens", optional(number)],
  perExcessTokenUs: ["per_excess_token_us", optional(number)],
  rampUs: ["ramp_us", number],
  rampShare: ["ramp_share", number],
});

const LOCAL_CACHE = record<NonNullable<CacheLayout["local"]>>({
  ...SPAN,
  weight: ["weight", number],
});

const CACHE_LAYOUT = record<CacheLayout>({
  keepsAll: ["keeps_all", flag],
  local: ["local", optional(LOCAL_CACHE)],
  stateBlocks: ["state_blocks", number],
  hitTokens: ["hit_tokens", number],
});

const SPECULATION = record<Speculation>({
  drafts: ["drafts", number],
  acceptanceLength: ["acceptance_length", number],
});

const FACTS = record<DeploymentFacts>({
  hardware: ["hardware", text],
  tp: ["tp", number],
  gpus: ["gpus", number],
  parameters: ["parameters", number],
  activeParameters: ["active_parameters", number],
  weightBytes: ["weight_bytes", number],
  kvBytesPerToken: ["kv_bytes_per_token", number],
  gpuBlockBytes: ["gpu_block_bytes", number],
  choices: ["choices", unstored()],
  error: ["error", optional(number)],
  caveats: ["caveats", list(text)],
});

const LATENCY = record<LatencyModel>({
  perStepUs: ["per_step_us", number],
  perRequestUs: ["per_request_us", number],
  perPromptTokenUs: ["per_prompt_token_us", number],
  perAttentionUs: ["per_attention_us", number],
  perDecodeUs: ["per_decode_us", number],
  perContextTokenUs: ["per_context_token_us", number],
  kneeTokens: ["knee_tokens", number],
  perExcessTokenUs: ["per_excess_token_us", number],
  rampUs: ["ramp_us", number],
  rampShare: ["ramp_share", number],
  attendsTo: ["attends_to", choice({ computed: true, prompt: true })],
  joinUs: ["join_us", number],
  finishUs: ["finish_us", number],
  perOutputTokenUs: ["per_output_token_us", number],
  perPromptStepUs: ["per_prompt_step_us", optional(number)],
  eager: ["eager", optional(EAGER)],
  local: ["local", optional(LOCAL_COST)],
  drafts: ["drafts", optional(number)],
  joint: ["joint", optional(JOINT_COST)],
});

export const INSTANCE = record<InstanceConfig>({
  maxNumSeqs: ["max_num_seqs", number],
  maxBatchedTokens: ["max_batched_tokens", number],
  longPrefillTokens: ["long_prefill_tokens", number],
  blockTokens: ["block_tokens", number],
  kvBlocks: ["kv_blocks", number],
  maxModelLength: ["max_model_length", number],
  scheduler: ["scheduler", choice({ fcfs: true, "priority-fcfs": true, sjf: true })],
  asyncScheduling: ["async_scheduling", flag],
  latency: ["latency", LATENCY],
  reservesWholePrompt: ["reserves_whole_prompt", optional(flag)],
  uncapsLonePrefill: ["uncaps_lone_prefill", optional(flag)],
  prefixCaching: ["prefix_caching", optional(flag)],
  cacheLayout: ["cache_layout", optional(CACHE_LAYOUT)],
  speculation: ["speculation", optional(SPECULATION)],
  ranks: ["ranks", optional(number)],
  facts: ["facts", optional(FACTS)],
});
