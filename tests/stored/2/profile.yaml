# A latency profile from `replay fit`, for --latency-profile. Times are microseconds.
profile_version: 2
server:
  max_num_seqs: 256
  max_num_batched_tokens: 2048
  long_prefill_token_threshold: 0
  block_size_in_tokens: 16
  total_kv_blocks: 4000
  scheduler: fcfs
  async_scheduling: true
  num_instances: 2
  routing_policy: least-loaded
  reserves_whole_prompt: true
  uncaps_lone_prefill: true
  num_speculative_tokens: 2
  speculative_acceptance_length: 2
latency:
  per_step_us: 7934.6
  per_decode_us: 29.39
  per_context_token_us: 0.048715
  per_prompt_token_us: 3.5875
  knee_tokens: 156.49
  per_excess_token_us: 17.075
  per_attention_us: 0.0013295
  ramp_us: 0
  ramp_share: 0.033459
  join_us: 9397
  finish_us: 14
seen:
  requests_per_sec:
    min: 3.53
    max: 3.53
  mean_in_flight:
    min: 0.961
    max: 0.961
  prompt_tokens:
    min: 2
    max: 1107
  output_tokens:
    min: 2
    max: 149
limits:
  max_num_seqs:
    source: assumed
    value: 256
    at_least: 4
  max_num_batched_tokens:
    source: assumed
    value: 2048
    at_least: 1024
  total_kv_blocks:
    source: given
    value: 4000
caveats:
  - "of a trace that it was fitted on: 2 calls went unrecorded"
fit:
  traces:
    - seen.csv
  simulations: 549
  fitted:
    requests: 92
    e2e_mean_error: -0.001
    ttft_median_error: 0.001
    e2e_mape: 0.0052
  held_out:
    requests: 20
    e2e_mean_error: -0.0011
    ttft_median_error: 0.0132
    e2e_mape: 0.0059
  left_out:
    warm_up: 0
    not_completed: 0
    bad_timing: 0
    edges: 8
    near_hidden_hits: 0
  hidden_cache_hits: 0
  estimated: []
  undetermined:
    - per_attention_us
