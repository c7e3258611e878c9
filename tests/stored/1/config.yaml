config_version: 1
session-mode: closed-loop
think-time-dist: exponential:mean=1s
session-rate: 2
