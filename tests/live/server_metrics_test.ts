import assert from "node:assert/strict";
import { parsePrometheus, readServerMetrics } from "../../src/live/server_metrics.ts";

Deno.test("labels keep their escapes, commas and braces", () => {
  const page = '# HELP a b\na{x="1,}\\"\\n",y="2"} 1e3 1700000\r\nb NaN\n<html>';
  assert.deepEqual([...parsePrometheus(page)], [
    ["a", [{ labels: { x: '1,}"\n', y: "2" }, value: 1000 }]],
  ]);
});

Deno.test("vLLM's engines are summed, and an old name is not added to the new", () => {
  const engine = (n) => `
vllm:kv_cache_usage_perc{engine="${n}"} ${n / 2}
vllm:num_requests_running{engine="${n}"} 3
vllm:num_requests_waiting{engine="${n}"} ${n}
vllm:prefix_cache_hits_total{engine="${n}"} 10
vllm:gpu_prefix_cache_hits_total{engine="${n}"} 10
vllm:gpu_prefix_cache_queries_total{engine="${n}"} 40`;
  assert.deepEqual(JSON.parse(JSON.stringify(readServerMetrics(engine(0) + engine(1)))), {
    engines: 2,
    kvUsage: 0.25,
    running: 6,
    waiting: 1,
    loads: [{ running: 3, waiting: 0, kvUsage: 0 }, { running: 3, waiting: 1, kvUsage: 0.5 }],
    cacheHitTokens: 20,
    cacheQueryTokens: 80,
  });
});

Deno.test("vLLM's cache is each engine's tokens, else the blocks that it has summed", () => {
  const capacity = (labels) =>
    readServerMetrics(
      [0, 1, 2, 3].map((engine) =>
        `vllm:cache_config_info{block_size="16",engine="${engine}",num_gpu_blocks="400"${labels}} 1`
      ).join("\n"),
    ).kvCapacityTokens;
  // A model with sliding windows holds more tokens than its blocks' size says.
  assert.equal(capacity(',kv_cache_size_tokens="5000"'), 20_000);
  assert.equal(capacity(',kv_cache_size_tokens="None"'), 6400);
  assert.equal(capacity(""), 6400);
});

Deno.test("SGLang has a pool for each dp_rank, whatever its other ranks and priorities", () => {
  const page = [0, 1, 2].flatMap((dp) =>
    [0, 1].flatMap((tp) => {
      const labels = `dp_rank="${dp}",tp_rank="${2 * dp + tp}"`;
      return [
        `sglang:max_total_num_tokens{${labels},priority=""} 1000`,
        `sglang:num_running_reqs{${labels},priority=""} 5`,
        `sglang:num_running_reqs{${labels},priority="1"} 5`,
        `sglang:num_queue_reqs{${labels},priority=""} 2`,
      ];
    })
  );
  const metrics = readServerMetrics(page.join("\n"));
  const { engines, kvCapacityTokens, running, waiting, cacheHitTokens, preemptions } = metrics;
  assert.deepEqual([engines, kvCapacityTokens, running, waiting], [3, 3000, 15, 6]);
  assert.deepEqual([cacheHitTokens, preemptions], [0, 0]);
});

Deno.test("SGLang's names are read with a colon or an underscore", () => {
  const metrics = readServerMetrics(
    "sglang:page_size 4\nsglang_num_pages 9\nsglang:token_usage .5",
  );
  assert.deepEqual([metrics.kvCapacityTokens, metrics.kvUsage], [36, 0.5]);
});

Deno.test("an unknown capacity is undefined, never zero", () => {
  const page = 'vllm:cache_config_info{block_size="16",num_gpu_blocks="None"} 1';
  assert.equal(readServerMetrics(page).kvCapacityTokens, undefined);
});
