// The default model against a sample of the serving benchmarks in REPLAY_DATA.
import assert from "node:assert/strict";
import { benchmarkRuns, simulate } from "../../scripts/tune/runs.ts";
import { errorsOf } from "../../scripts/tune/scores.ts";
import { dataPath } from "./folder.ts";

/** Every `stride`th of the runs that are quick to simulate. */
function errors(kind, engine, stride) {
  const scored = benchmarkRuns(dataPath("."))
    .filter((run) => run.kind === kind && (run.options.engine === engine || !engine))
    .filter((run, at) => at % stride === 0 && run.concurrency <= 512)
    .map((run) => ({ run, simulated: simulate(run) }));
  assert.ok(scored.length >= 10);
  return [errorsOf(scored, "tpot"), errorsOf(scored, "e2e")];
}

Deno.test("vLLM's time per token and end to end are within 8 % at the median, 20 % at p90", () => {
  for (const { median, p90, signed } of errors("plain", "vllm", 5)) {
    assert.ok(median < 0.08 && p90 < 0.2 && Math.abs(signed) < 0.03, `${median} ${p90} ${signed}`);
  }
});

for (const engine of ["sglang", "tensorrt-llm"]) {
  Deno.test(`${engine} is within 15 % at the median`, () => {
    for (const { median } of errors("plain", engine, 7)) assert.ok(median < 0.15, `${median}`);
  });
}

for (const kind of ["pools", "speculation"]) {
  Deno.test(`runs with ${kind} are within 20 % in the time per token`, () => {
    const [{ median }] = errors(kind, undefined, 1);
    assert.ok(median < 0.2, `${median}`);
  });
}
