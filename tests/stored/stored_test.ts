// Files that a release wrote must open in every later one. Never regenerate them.
import assert from "node:assert/strict";
import { join } from "node:path";
import { replayJson, ROOT } from "../e2e/binary.ts";

const cwd = join(ROOT, "tests/stored/1");

Deno.test("a trace, a config and a profile of version 1 give the run that they gave", () => {
  const run = replayJson([
    "trace.csv",
    "--config",
    "config.yaml",
    "--latency-profile",
    "profile.yaml",
  ], { cwd });
  assert.deepEqual(
    [run.completed_requests, run.total_input_tokens, run.cache_hit_rate, run.e2e_mean_ms],
    [6, 878, 0.637813, 68.622],
  );
});

Deno.test("an event log of version 1 verifies", () => {
  assert.equal(replayJson(["verify", "events.jsonl"], { cwd }).result, "identical");
});

Deno.test("shards of version 1 merge, and their unsent rounds are not replayed unawares", () => {
  const merged = replayJson(["merge", "shard-0.csv", "shard-1.csv"], { cwd });
  const { total_requests, not_started_requests, stop_reason, e2e_mean_ms } = merged;
  assert.deepEqual([total_requests, not_started_requests, stop_reason, e2e_mean_ms], [
    6,
    4,
    "horizon",
    57.151,
  ]);
  assert.match(replayJson(["shard-0.csv"], { cwd }).warnings.join(), /bear the time of the cut/);
});
