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
vllm:cache_config_info{block_size="16",engine="${n}",num_gpu_blocks="100"} 1.0
vllm:kv_cache_usage_perc{engine="${n}"} ${n / 2}
vllm:num_requests_running{engine="${n}"} 3
vllm:num_requests_waiting{engine="${n}"} 1
vllm:prefix_cache_hits_total{engine="${n}"} 10
vllm:gpu_prefix_cache_hits_total{engine="${n}"} 10
vllm:gpu_prefix_cache_queries_total{engine="${n}"} 40`;
  assert.deepEqual(readServerMetrics(engine(0) + engine(1)), {
    kvCapacityTokens: 3200,
    kvUsage: 0.25,
    running: 6,
    waiting: 2,
    cacheHitTokens: 20,
    cacheQueryTokens: 80,
  });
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
