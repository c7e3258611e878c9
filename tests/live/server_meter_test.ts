import assert from "node:assert/strict";
import { readServerFacts } from "../../src/live/server_facts.ts";
import { Pressure } from "../../src/live/server_meter.ts";
import { liveBottleneck } from "../../src/summary/live_bottleneck.ts";
import { liveNotes } from "../../src/summary/live_summary.ts";
import { lone, replay, serversAt } from "./rig.ts";
import { answer, completion, inferenceServer, scriptedServer, until } from "./scripted_server.ts";

/** vLLM's page after so many requests, each of which added the same to every counter. */
const page = (requests) =>
  Object.entries({
    'cache_config_info{block_size="16",engine="0",kv_cache_size_tokens="800"}': 1,
    num_requests_running: 4,
    num_requests_waiting: 1,
    kv_cache_usage_perc: 0.5,
    num_preemptions_total: 10 + requests,
    spec_decode_num_drafts_total: 100 + 10 * requests,
    spec_decode_num_draft_tokens_total: 300 + 30 * requests,
    spec_decode_num_accepted_tokens_total: 50 + 15 * requests,
    request_queue_time_seconds_sum: 9 + 0.002 * requests,
    request_queue_time_seconds_count: 5 + requests,
    request_prefill_time_seconds_sum: 9 + 0.003 * requests,
    request_prefill_time_seconds_count: 5 + requests,
  }).map(([name, value]) => `vllm:${name} ${value}`).join("\n");

Deno.test("a run tells what the server's counters gained in it, and its gauges", async () => {
  const polled = Promise.withResolvers();
  await using server = await inferenceServer(
    (request) => polled.promise.then(() => completion(request)),
    { metrics: () => page(server.calls.length) },
  );
  const { summary, run } = await replay(lone(2), server, {
    during: (run) => until(() => run.series.latest?.preemptions === 2).then(polled.resolve),
  });
  const { waiting, running, kvUsage } = run.series.latest;
  assert.deepEqual([waiting, running, kvUsage, summary.preemption_count], [1, 4, 0.5, 2]);
  assert.deepEqual(summary.speculation, { acceptance_length: 2.5, num_speculative_tokens: 3 });
  assert.deepEqual([summary.ttft_breakdown.queue_ms, summary.ttft_breakdown.prefill_ms], [2, 3]);
  const notes = liveNotes(run);
  assert.deepEqual([notes.acceptance_length, notes.kv_cache_tokens, notes.block_size], [
    2.5,
    800,
    16,
  ]);
});

Deno.test("without metrics, or with counters that fall or miss our requests, nothing is claimed", async () => {
  await using silent = await inferenceServer();
  await using restarted = await inferenceServer(undefined, {
    metrics: () => page(restarted.calls.length > 0 ? 0 : 9),
  });
  await using balanced = await inferenceServer(undefined, {
    metrics: () => page(balanced.calls.length / 2),
  });
  for (const server of [silent, restarted, balanced]) {
    const { summary } = await replay(lone(8), server);
    assert.deepEqual([summary.preemption_count, summary.ttft_breakdown.queue_ms], [null, null]);
    assert.equal(summary.speculation, undefined);
  }
});

Deno.test("SGLang's counters start from zero, though a fresh server does not show them", async () => {
  await using server = await inferenceServer(undefined, {
    metrics: () =>
      server.calls.length === 0
        ? "sglang:page_size 1"
        : "sglang:prompt_tokens_total 120\nsglang:cached_tokens_total 30",
  });
  assert.equal((await replay(lone(4), server)).summary.cache_hit_rate, 0.25);
});

Deno.test("the facts of a server come from its metrics, else from its own route", async () => {
  await using vllm = await inferenceServer(undefined, { metrics: () => page(0) });
  using one = await serversAt([vllm, vllm]);
  const facts = await readServerFacts(one);
  assert.deepEqual(
    [facts.engines, facts.kvCacheTokens, facts.blockTokens, facts.waiting, facts.acceptanceLength],
    [2, 800, 16, 2, 1.5],
  );
  const info = { data: [{ id: "m" }], dp_size: 4, max_total_num_tokens: 1000, page_size: 1 };
  await using sglang = await scriptedServer(({ path }) =>
    answer(path === "/metrics" ? 404 : 200, info)
  );
  using other = await serversAt(sglang, { style: { serverType: "sglang" } });
  const { engines, kvCacheTokens, hasGauges } = await readServerFacts(other);
  assert.deepEqual([engines, kvCacheTokens, hasGauges], [4, 1000, false]);
});

/** The limit of a 10 s run of 100 requests, with a poll for each `[running, waiting, kvUsage]`. */
function limitOf(polls, growth, { loading, ...more } = {}) {
  const pressure = new Pressure();
  for (const [running, waiting, kvUsage = 0.2] of polls) {
    pressure.add(
      { loads: [{ running, waiting, kvUsage }], kvCapacityTokens: 10_000, loading },
      false,
      2000,
    );
  }
  return liveBottleneck({
    ...{ sent: 100, lagUs: 100, refused: 0, pausedUs: NaN, engineUs: 10e6 },
    ttftUs: growth.queueUs + growth.prefillUs + 5000,
    growth: { requests: 100, ...growth },
    pressure,
    ...more,
  }).limit;
}

Deno.test("the bottleneck is what held the queue back", () => {
  const idle = { queueUs: 3000, prefillUs: 20_000 };
  const queued = { ...idle, queueUs: 2e6 };
  assert.equal(limitOf([[3, 0], [5, 1]], idle), "none");
  assert.equal(limitOf([[12, 9], [11, 20], [12, 30]], queued), "max_num_seqs");
  assert.equal(limitOf([[12, 9], [12, 20]], { ...queued, prefillUs: 150_000 }), "prefill");
  assert.equal(limitOf([[20, 9], [31, 20], [44, 30]], queued), "prefill");
  // The next prompt would not fit in what is left.
  assert.equal(limitOf([[4, 9, 0.85], [4, 20, 0.85]], queued), "kv_cache");
  assert.equal(limitOf([[4, 0]], { ...idle, preemptions: 9 }), "kv_cache");
  assert.equal(limitOf([[4, 9]], queued, { loading: 8 }), "transfer");
  assert.equal(limitOf([[4, 0]], idle, { ttftUs: 3e6 }), "gateway");
  assert.equal(limitOf([[4, 0]], idle, { refused: 30 }), "gateway");
  assert.equal(limitOf([], {}, { lagUs: 1e6, isLimited: true }), "client");
  assert.equal(limitOf([], {}, { ttftUs: 3e6 }), "unknown");
});
