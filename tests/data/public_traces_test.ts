import assert from "node:assert/strict";
import { replay, replayJson } from "../e2e/binary.ts";
import { dataPath } from "./folder.ts";

const CLOSED_LOOP = ["--session-mode", "closed-loop"];
const TRACES = [
  ["azure/AzureLLMInferenceTrace_conv.csv", [], [19_366, 22_361_870, 4_088_665]],
  ["mooncake/conversation_trace.jsonl", ["--num-instances", 8], [12_031, 144_793_823, 4_122_048]],
  ["weka", [...CLOSED_LOOP, "--max-model-len", 200_000], [252, 13_098_430, 119_913]],
  ["veeksha/workload_a_linear.jsonl", CLOSED_LOOP, [150, 315_000, 45_000]],
  ["veeksha/workload_b_dag.jsonl", CLOSED_LOOP, [150, 379_000, 45_000]],
];

for (const [name, flags, totals] of TRACES) {
  Deno.test(`${name} replays with its published totals, and the same after convert`, () => {
    const path = dataPath(`data/${name}`);
    const summary = replayJson([path, ...flags]);
    assert.deepEqual(
      [summary.completed_requests, summary.total_input_tokens, summary.total_output_tokens],
      totals,
    );
    assert.equal(summary.total_requests, totals[0]);
    const described = replayJson(["inspect", path]);
    assert.deepEqual([
      described.requests,
      described.total_input_tokens,
      described.total_output_tokens,
    ], totals);
    const warnings = summary.warnings.map((warning) => warning.replace(path, "stdin"));
    const input = replay(["convert", path]).stdout;
    assert.deepEqual(replayJson(flags, { input }), { ...summary, warnings });
  });
}

Deno.test("an endless cache serves 37.4 % of Mooncake, by inspect and by simulation", () => {
  const path = dataPath("data/mooncake/conversation_trace.jsonl");
  const best = replayJson(["inspect", path]).best_cache_hit_rate;
  assert.equal(best.toFixed(3), "0.374");
  assert.equal(replayJson([path, "--total-kv-blocks", 1e8]).cache_hit_rate, best);
});
