import assert from "node:assert/strict";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { FLAT_LATENCY, simulate } from "../helpers.ts";

const facts = { gpuBlockBytes: 1000, tp: 1, gpus: 1, caveats: [] };
const steady = (gapUs, row) =>
  Array.from(
    { length: 60 },
    (_, at) => ({ inputTokens: 64, outputTokens: 20, arrivalUs: at * gapUs, ...row }),
  );
const busy = steady(1000);

function summaryOf(rows, simulator, limits) {
  const { simulation } = simulate(rows, { simulator: { facts, ...simulator } });
  return summarizeSimulation(simulation, limits && { all: limits, byClass: [] });
}
const limitOf = (...args) => summaryOf(...args).bottleneck.limit;

Deno.test("the limit that kept requests in a queue is named, though others are tight too", () => {
  const tight = { maxNumSeqs: 25, kvBlocks: 140, maxBatchedTokens: 100 };
  assert.equal(limitOf(busy, tight), "none");
  assert.equal(limitOf(busy, { ...tight, maxNumSeqs: 8 }), "max_num_seqs");
  assert.equal(limitOf(busy, { ...tight, kvBlocks: 40 }), "kv_cache");
  assert.equal(limitOf(busy, { ...tight, maxBatchedTokens: 32 }), "prefill");
  const pools = { prefillers: 1, decoders: 1, bytesPerUs: 0.5 };
  assert.equal(limitOf(busy, { pools }), "transfer");
  const gateway = { flowControl: { detector: "concurrency", maxConcurrency: 4 } };
  assert.equal(limitOf(busy, { gateway }), "gateway");
  assert.equal(limitOf(busy, { kvBlocks: 4 }), "kv_cache");
});

Deno.test("a missed limit on token gaps is put down to what slowed the steps", () => {
  const costly = (terms) => ({ latency: { ...FLAT_LATENCY, ...terms } });
  const rows = steady(4000);
  assert.equal(limitOf(rows, costly({ perPromptTokenUs: 30 }), { itl: 1200 }), "prefill");
  assert.equal(limitOf(rows, costly({ perDecodeUs: 100 }), { itl: 1200 }), "max_num_seqs");
  assert.match(summaryOf(rows, {}, { itl: 500 }).bottleneck.advice, /even on an idle instance/);
});

Deno.test("a prompt that is too slow by itself is told from a queue", () => {
  const simulator = { maxNumSeqs: 19, latency: { ...FLAT_LATENCY, perPromptTokenUs: 1 } };
  assert.equal(limitOf(busy, simulator, { ttft: 500 }), "prefill");
  assert.equal(limitOf(busy, simulator, { ttft: 2500 }), "max_num_seqs");
});

Deno.test("the parts of the time to the first token are where it went", () => {
  const latency = { ...FLAT_LATENCY, joinUs: 300 };
  const pools = { prefillers: 1, decoders: 1, bytesPerUs: 10, baseLatencyUs: 0 };
  const rows = [{ inputTokens: 32, outputTokens: 1 }, { inputTokens: 32, outputTokens: 1 }];
  // The second waits 1,000 µs for the prefiller, and 200 for the first's step on the decoder.
  const { ttft_breakdown } = summaryOf(rows, {
    latency,
    pools: { ...pools, prefill: { maxNumSeqs: 1 } },
  });
  assert.deepEqual(ttft_breakdown, {
    queue_ms: 0.6,
    prefill_ms: 2,
    transfer_ms: 0.2,
    other_ms: 0.3,
  });
});

Deno.test("the gauges are sampled at even times, between events too", () => {
  const rows = [0, 1, 2].map(() => ({ inputTokens: 16, outputTokens: 150 }));
  const { series } = simulate(rows, { simulator: { maxNumSeqs: 2, kvBlocks: 32 } }).simulation;
  assert.deepEqual(series.samples.slice(1), [
    { timeUs: 100_000, waiting: 1, running: 2, kvUsage: 16 / 32, preemptions: 0 },
    { timeUs: 200_000, waiting: 0, running: 1, kvUsage: 5 / 32, preemptions: 0 },
  ]);
});
