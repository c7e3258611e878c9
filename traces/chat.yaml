trace_version: 2
time_unit: microseconds
mode: generated
warm_up_requests: 0
workload_seed: 42
session_context_growth: accumulate
# replay: {"format":1}
