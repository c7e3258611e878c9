trace_version: 2
time_unit: microseconds
mode: replayed
warm_up_requests: 0
workload_seed: 42
# replay: {"format":1,"failure_cancels":true,"shard":{"index":1,"count":2,"run":"54353251e217c01f","rows":3,"stop_reason":"horizon","unstarted_requests":0,"unstarted_sessions":0,"faults":[]}}
