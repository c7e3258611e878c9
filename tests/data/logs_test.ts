import assert from "node:assert/strict";
import { replay, replayJson, scratch } from "../e2e/binary.ts";
import { dataPath } from "./folder.ts";

const pathOf = (name) => dataPath(`data/logs/${name}`);

/** Requests, prompt tokens and output tokens, counted apart from our code. */
const TOTALS = {
  "claude-code.jsonl": [10, 418_193, 9423],
  "codex.jsonl": [9, 95_819, 1912],
  "otel-jaeger.json": [2, 3776, 130],
  "otel-flat.json": [7, 1065, 280],
  "langfuse.json": [2, 140, 44],
  "vllm-bench.json": [200, 79_448, 12_210],
  "aiperf.jsonl": [45, 13_887, 1800],
  "guidellm.json": [40, 5374, 1280],
  "inference-perf.json": [40, 3895, 802],
  "untimed.csv": [391, 2_227_897, 97_989],
  "vidur.csv": [500, 1_081_658, 12_040],
  "own-keys.jsonl": [300, 257_239, 195_753],
  "azure-code.parquet": [8819, 18_059_974, 245_896],
};

for (const [name, totals] of Object.entries(TOTALS)) {
  Deno.test(`${name} gives its totals without a warning, and the same run after convert`, () => {
    const described = replayJson(["inspect", pathOf(name)]);
    assert.deepEqual([
      described.requests,
      described.total_input_tokens,
      described.total_output_tokens,
    ], totals);
    assert.deepEqual(described.warnings, []);
    const flags = name === "untimed.csv" ? ["--concurrent-sessions", 4] : [];
    const summary = replayJson([pathOf(name), ...flags]);
    assert.deepEqual([
      summary.completed_requests,
      summary.total_input_tokens,
      summary.total_output_tokens,
    ], totals);
    assert.deepEqual(
      replayJson(flags, { input: replay(["convert", pathOf(name)]).stdout }),
      summary,
    );
  });
}

Deno.test("a result of vllm bench serve gives the latencies that the tool itself reports", () => {
  const path = pathOf("vllm-bench.json");
  const { ttft_mean_ms } = replayJson(["compare", path, path]);
  assert.ok(
    Math.abs(ttft_mean_ms.baseline - JSON.parse(Deno.readTextFileSync(path)).mean_ttft_ms) < 0.01,
  );
});

Deno.test("a fit on vLLM's own log of a real GPU is within 3 % on held-out requests", () => {
  using folder = scratch();
  const map =
    "time=queued_ts,input=input_toks,output=output_toks,first_token=first_token_ts,end=last_token_ts";
  const fit = replayJson([
    "fit",
    pathOf("own-keys.jsonl"),
    "--columns",
    map,
    "--time-unit",
    "s",
    "--output",
    folder.path("p.yaml"),
  ]);
  const { e2e_mean_error, ttft_median_error, e2e_mape } = fit.fit.held_out;
  assert.ok(
    [e2e_mean_error, ttft_median_error, e2e_mape].every((error) => Math.abs(error) < 0.03),
    JSON.stringify(fit.fit),
  );
});
