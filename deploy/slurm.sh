#!/bin/bash
#SBATCH --job-name=replay
#SBATCH --ntasks=3
#SBATCH --spread-job
#SBATCH --output=replay-%j.log
#
# Splits one live run over the job's tasks, and merges what they record. The arguments are those of
# `replay` or `replay observe`:
#
#   sbatch --ntasks=8 deploy/slurm.sh trace.csv --server-url http://gpu1:8000 --session-rate 400
#
# Tasks are spread over as many nodes as can be had, so that they share no network link.
# Every node must see the program, the trace and this folder at the same paths. Settings:
#   REPLAY  the program (default: replay, from the PATH)
#   OUT     the folder for results (default: replay-JOBID)
#   LEAD    seconds that the tasks get to start and read the trace (default: 30)
set -euo pipefail
replay=${REPLAY:-replay}
out=${OUT:-replay-$SLURM_JOB_ID}
mkdir -p "$out/shards"

# What a failed task's fellows recorded is still worth merging, and merge names what is missing.
status=0
srun --distribution=cyclic --label --kill-on-bad-exit=0 "$replay" "$@" \
  --shard auto --start-at $(($(date +%s) + ${LEAD:-30})) \
  --trace-output "$out/shards/{shard}" >/dev/null || status=$?

"$replay" merge "$out/shards" --format table --trace-output "$out/merged" \
  --metrics-path "$out/summary.json" --report-html "$out/report.html"
exit $status
