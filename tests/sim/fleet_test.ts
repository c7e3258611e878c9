// Each part of a fleet on a case that can be worked by hand. Every step takes 1,000 µs.
import assert from "node:assert/strict";
import { LLM_D_ROUTING, Router } from "../../src/routing/policies.ts";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { FLAT_LATENCY, simulate } from "../helpers.ts";

const facts = { gpuBlockBytes: 1000, tp: 1, gpus: 1, caveats: [] };
const run = (rows, simulator) => simulate(rows, { simulator: { facts, ...simulator } });
const field = (name, rows, simulator) => run(rows, simulator).requests.map((one) => one[name]);
const summaryOf = (rows, simulator) => summarizeSimulation(run(rows, simulator).simulation);
const grouped = (prefixGroup, arrivalUs, more) => {
  return { prefixGroup, prefixTokens: 64, inputTokens: 1, outputTokens: 1, arrivalUs, ...more };
};
const POOLS = { prefillers: 1, decoders: 1, bytesPerUs: 10, baseLatencyUs: 50 };

Deno.test("a request waits until its whole prompt fits, where its first chunk alone would", () => {
  const rows = [{ inputTokens: 60, outputTokens: 20 }, { inputTokens: 60, arrivalUs: 5000 }];
  const preemptions = (reservesWholePrompt) =>
    summaryOf(rows, { kvBlocks: 7, maxBatchedTokens: 20, reservesWholePrompt }).preemption_count;
  assert.ok(preemptions(false) > 0);
  assert.equal(preemptions(true), 0);
});

Deno.test("the threshold for long prompts spares a request that is alone", () => {
  const simulator = { longPrefillTokens: 4, uncapsLonePrefill: true };
  assert.deepEqual(field("firstTokenUs", [{ inputTokens: 12 }], simulator), [1000]);
  assert.deepEqual(field("firstTokenUs", [{ inputTokens: 12 }, {}], simulator), [3000, 3000]);
});

Deno.test("without prefix caching nothing is found, and with a state only at its boundaries", () => {
  const rows = [grouped("a", 0), grouped("a", 1e4)];
  const cacheLayout = { keepsAll: true, stateBlocks: 1, hitTokens: 48 };
  assert.deepEqual(field("cachedTokens", rows, {}), [0, 64]);
  assert.deepEqual(field("cachedTokens", rows, { prefixCaching: false }), [0, 0]);
  assert.deepEqual(field("cachedTokens", rows, { cacheLayout }), [0, 48]);
});

Deno.test("a window lets a request run that is far longer than the cache", () => {
  const rows = [{ inputTokens: 800, outputTokens: 200 }];
  const local = { kind: "window", tokens: 32, weight: 1 };
  const cacheLayout = { keepsAll: false, local, stateBlocks: 0, hitTokens: 16 };
  const small = { kvBlocks: 8, maxBatchedTokens: 32 };
  assert.deepEqual(field("fate", rows, small), ["dropped"]);
  assert.deepEqual(field("endUs", rows, { ...small, cacheLayout }), [(25 + 199) * 1000]);
});

Deno.test("local layers cost what they see: up to the window, or since the chunk began", () => {
  const decodeUs = (kind) => {
    const local = { kind, tokens: 4, perContextTokenUs: 1, attentionWeight: 0, fullWeight: 1 };
    const rows = [{ inputTokens: 2, outputTokens: 6 }];
    return field("endUs", rows, { latency: { ...FLAT_LATENCY, local } })[0] - 6000;
  };
  assert.equal(decodeUs("window"), 2 + 3 + 4 + 4 + 4);
  assert.equal(decodeUs("chunk"), 2 + 3 + 0 + 1 + 2);
});

Deno.test("sjf takes the shortest prompt first", () => {
  const rows = [30, 10, 20].map((inputTokens) => ({ inputTokens, outputTokens: 1 }));
  assert.deepEqual(field("endUs", rows, { scheduler: "sjf", maxNumSeqs: 1 }), [3000, 1000, 2000]);
});

Deno.test("speculation gains its acceptance length a step, and spends the budget of its drafts", () => {
  const speculation = { drafts: 3, acceptanceLength: 2.5 };
  const summary = summaryOf([{ outputTokens: 101 }], { speculation });
  assert.deepEqual([summary.e2e_mean_ms, summary.itl_mean_ms], [41, 0.4]);
  assert.equal(summary.speculation.acceptance_length, 2.5);
  const pair = [{ inputTokens: 1, outputTokens: 6 }, { inputTokens: 1, outputTokens: 6 }];
  assert.deepEqual(field("endUs", pair, { speculation, maxBatchedTokens: 7 }), [3000, 6000]);
});

Deno.test("ranks that share experts wait for the slowest, and others do not", () => {
  const rows = [{ inputTokens: 500, outputTokens: 1 }, { inputTokens: 1, outputTokens: 1 }];
  const latency = { ...FLAT_LATENCY, perPromptTokenUs: 1 };
  const joint = { perStepUs: 100, perTokenUs: 2, rampUs: 0, rampShare: 1 };
  assert.deepEqual(field("endUs", rows, { ranks: 2, latency }), [1500, 1001]);
  const together = 1500 + 100 + 2 * 501;
  assert.deepEqual(field("endUs", rows, { ranks: 2, latency: { ...latency, joint } }), [
    together,
    together,
  ]);
});

Deno.test("only the blocks that a decoder lacks move, and a cached prompt skips the prefiller", () => {
  const rows = [grouped("a", 0), grouped("a", 1e4, { inputTokens: 20 }), grouped("a", 2e4)];
  const { requests, simulation } = run(rows, { pools: POOLS });
  assert.deepEqual(requests.map((one) => one.transferUs), [50 + 5 * 100, 50 + 2 * 100, 0]);
  assert.deepEqual(requests.map((one) => one.firstTokenUs - one.sentUs), [2550, 2250, 1000]);
  const { pools, deployment } = summarizeSimulation(simulation);
  assert.deepEqual([pools.prefill.requests, pools.transferred_bytes, deployment.gpus], [
    2,
    7000,
    2,
  ]);
});

Deno.test("a full decoder keeps blocks pinned, which stalls the prefiller", () => {
  const rows = [0, 1, 2].map(() => ({ inputTokens: 48, outputTokens: 10 }));
  const { requests, simulation } = run(rows, { pools: POOLS, kvBlocks: 4 });
  assert.deepEqual(requests.map((one) => one.endUs), [11_350, 21_700, 32_050]);
  const { bottleneck } = summarizeSimulation(simulation);
  assert.equal(bottleneck.limit, "kv_cache");
  assert.match(bottleneck.advice, /decode pool/);
});

Deno.test("instances that do both never wait on each other's pins", () => {
  const rows = [{ inputTokens: 1 }, { inputTokens: 48 }, { inputTokens: 48, arrivalUs: 1e4 }, {
    inputTokens: 48,
    arrivalUs: 1e4,
  }];
  const fates = field("fate", rows, { pools: { shared: 2 }, kvBlocks: 4 });
  assert.deepEqual(new Set(fates), new Set(["completed"]));
});

Deno.test("each pool takes its own turns", () => {
  const rows = [0, 1, 2, 3].map(() => ({ inputTokens: 20 }));
  const { simulation } = run(rows, { pools: { ...POOLS, prefillers: 2, decoders: 2 } });
  const prompts = simulation.cluster.fleet.ranks.map((rank) => rank.batch.prompts.tokens);
  assert.deepEqual(prompts, [40, 40, 0, 0]);
  assert.deepEqual(field("instance", rows, { pools: { ...POOLS, prefillers: 2, decoders: 2 } }), [
    2,
    3,
    2,
    3,
  ]);
});

Deno.test("a load from the CPU costs its bytes, once for all that need it, and holds up nobody", () => {
  const rows = [
    grouped("a", 0),
    { inputTokens: 128, outputTokens: 1, arrivalUs: 1e4 },
    grouped("a", 2e4),
    grouped("a", 2e4),
    { outputTokens: 1, arrivalUs: 2e4 },
  ];
  const offload = { bytes: 20_000, bytesPerUs: 1 };
  const { requests, simulation } = run(rows, { kvBlocks: 8, offload });
  assert.deepEqual(requests.slice(2).map((one) => one.firstTokenUs), [25_000, 25_000, 21_000]);
  const { loads, cpu_hit_rate, gpu_hit_rate } = summarizeSimulation(simulation).offload;
  assert.deepEqual([loads, cpu_hit_rate, gpu_hit_rate].map((x) => +x.toFixed(3)), [
    1,
    0.192,
    0.192,
  ]);
  const small = { ...offload, bytes: 8000 };
  assert.deepEqual(field("cachedTokens", rows.slice(0, 3), { kvBlocks: 8, offload: small }), [
    0,
    0,
    0,
  ]);
});

const oneAtATime = (more) => ({
  gateway: { flowControl: { detector: "concurrency", maxConcurrency: 1, ...more } },
});
const orderOf = (rows, simulator) =>
  run(rows, simulator).requests.toSorted((a, b) => a.endUs - b.endUs).map(({ id }) => id);

Deno.test("the gateway serves the highest band first, and a band's tenants in turn", () => {
  const classes = ["batch", "batch", "", "critical"].map((sloClass) => ({ sloClass }));
  assert.deepEqual(orderOf(classes, oneAtATime()), [0, 3, 2, 1]);
  assert.deepEqual(orderOf(classes, oneAtATime({ order: "fifo" })), [0, 1, 2, 3]);
  const tenants = ["a", "a", "a", "b", "b"].map((tenantId) => ({ tenantId }));
  assert.deepEqual(orderOf(tenants, oneAtATime({ fairness: "round-robin" })), [0, 3, 1, 4, 2]);
});

Deno.test("a rejected request fails with its cause, and misses its SLO", () => {
  const { simulation } = run([{}, {}, {}], oneAtATime({ bandCapacity: 1, ttlUs: 2000 }));
  const summary = summarizeSimulation(simulation, { all: { e2e: 1e9 }, byClass: [] });
  assert.deepEqual(summary.failures, {
    "rejected by the gateway: expired in the queue": 1,
    "rejected by the gateway: queue full": 1,
  });
  assert.deepEqual([summary.failed_requests, summary.slo_attainment.toFixed(2)], [2, "0.33"]);
});

Deno.test("a token bucket admits what has been refilled", () => {
  const gateway = { admission: "token-bucket", bucketTokens: 15, refillPerSec: 1000 };
  const rows = [0, 1000, 6000].map((arrivalUs) => ({ arrivalUs }));
  assert.deepEqual(field("fate", rows, { gateway }), ["completed", "failed", "completed"]);
});

Deno.test("a stale router does not see what it has just sent", () => {
  const rows = [{ outputTokens: 500 }, { arrivalUs: 1e4 }, { arrivalUs: 2e4 }, { arrivalUs: 2e5 }];
  const routing = { ...LLM_D_ROUTING, policy: "least-loaded" };
  assert.deepEqual(field("instance", rows, { instances: 2, routing }), [0, 1, 1, 1]);
  assert.deepEqual(field("instance", rows, { instances: 2, routing, scrapeUs: 1e5 }), [0, 1, 0, 1]);
});

Deno.test("llm-d's policy follows what it has sent, before any cache has it", () => {
  const rows = [grouped("a", 0), grouped("a", 0), grouped("b", 0)];
  assert.deepEqual(field("instance", rows, { instances: 2, routing: LLM_D_ROUTING }), [0, 0, 1]);
});

Deno.test("a router that cannot see queues refuses the scorers that read them", () => {
  const view = { count: 2, load: () => 0, kvUsage: () => 0, prefixHit: () => 0 };
  const router = new Router({
    policy: "weighted",
    weights: { ...LLM_D_ROUTING.weights, vllmDp: 1 },
  });
  assert.throws(() => router.pick(view, "s"), /scorer vllm-dp reads each server's queue/);
});
