// An instance's configuration as an event log holds it. The quoted names are the format: never
// change one. A new setting is optional, or names the value that behaves as older logs were run.
import type { InstanceConfig } from "../sim/config.ts";
import { choice, flag, number, record } from "./codec.ts";
import type { LatencyModel } from "./latency.ts";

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
});

export const INSTANCE = record<InstanceConfig>({
  maxNumSeqs: ["max_num_seqs", number],
  maxBatchedTokens: ["max_batched_tokens", number],
  longPrefillTokens: ["long_prefill_tokens", number],
  blockTokens: ["block_tokens", number],
  kvBlocks: ["kv_blocks", number],
  maxModelLength: ["max_model_length", number],
  scheduler: ["scheduler", choice({ fcfs: true, "priority-fcfs": true })],
  asyncScheduling: ["async_scheduling", flag],
  latency: ["latency", LATENCY],
});
