trace_version: 2
time_unit: microseconds
mode: replayed
warm_up_requests: 0
workload_seed: 42
# replay: {"format":1,"failure_cancels":true}
