# A latency profile from `replay fit`, for --latency-profile. Times are microseconds.
profile_version: 1
server:
  max_num_seqs: 256
  max_num_batched_tokens: 2048
  long_prefill_token_threshold: 0
  block_size_in_tokens: 16
  scheduler: fcfs
  async_scheduling: true
  num_instances: 1
latency:
  per_step_us: 6611.8
  per_decode_us: 4.5123
  per_context_token_us: 0.040022
  per_prompt_token_us: 2.3401
  knee_tokens: 123.77
  per_excess_token_us: 18.247
  per_attention_us: 0.0013431
  ramp_us: 140.44
  ramp_share: 0.035928
  join_us: 7100
  finish_us: 13
seen:
  requests_per_sec:
    min: 7.38
    max: 7.38
  mean_in_flight:
    min: 3.36
    max: 3.36
  prompt_tokens:
    min: 2
    max: 1107
  output_tokens:
    min: 2
    max: 159
fit:
  traces:
    - st2.csv
  simulations: 599
  fitted:
    requests: 156
    e2e_mean_error: 0.0004
    ttft_median_error: 0.0188
    e2e_mape: 0.0013
  held_out:
    requests: 36
    e2e_mean_error: -0.0001
    ttft_median_error: -0.0023
    e2e_mape: 0.0006
  left_out:
    warm_up: 0
    not_completed: 0
    bad_timing: 0
    edges: 8
    near_hidden_hits: 0
  hidden_cache_hits: 0
  estimated: []
  undetermined: []
