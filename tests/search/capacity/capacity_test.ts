import assert from "node:assert/strict";
import { profiledConfig } from "../../../src/fit/profiled.ts";
import { backOffFactor } from "../../../src/search/capacity/back_off.ts";
import { capacity } from "../../../src/search/capacity/capacity.ts";
import { standIn, trueAnswer, workloadOf } from "./stand_in.ts";

const TRACE = workloadOf(400, 100, { requests: 2000 });
const slos = { all: { ttft: 400_000 }, byClass: [] };
/** A slow server keeps the runs small. Its speed is fixed, whatever becomes of the catalog's. */
const latency = {
  ...{ perStepUs: 14_000, perRequestUs: 0, perDecodeUs: 30, perContextTokenUs: 0.1 },
  ...{ perPromptTokenUs: 10, kneeTokens: 100, perExcessTokenUs: 60, perAttentionUs: 0.002 },
  ...{ rampUs: 0, rampShare: 1, attendsTo: "computed" },
  ...{ joinUs: 5000, finishUs: 0, perOutputTokenUs: 0 },
};
const SERVER = { latency, maxNumSeqs: 256, maxBatchedTokens: 2048, kvBlocks: 20_000 };

/** With these given there is less to probe and to fit. */
const KNOWN = { model: "llama-3.1-8b", instances: 1, maxBatchedTokens: 2048, kvBlocks: 20_000 };

const search = (subject, options) =>
  capacity(TRACE, subject, { slos, budgetUs: 80e6, pointRequests: 4000, ...options });

for (
  const [name, hidden, limit, [key, value]] of [
    ["batch limit", { maxNumSeqs: 12 }, "max_num_seqs", ["max_num_seqs", 12]],
    ["small cache", { kvBlocks: 500 }, "kv_cache", ["total_kv_blocks", 500]],
    ["token budget", { maxBatchedTokens: 128 }, "prefill", ["max_num_batched_tokens", 128]],
    ["second instance", { maxNumSeqs: 8, instances: 2 }, "max_num_seqs", ["num_instances", 2]],
  ]
) {
  Deno.test(`a hidden ${name} is found without metrics, and the answer is the true one`, async () => {
    const server = { ...SERVER, ...hidden };
    const { result, profile } = await search(standIn(server));
    const { answer, low, high, limits } = result;
    const truth = await trueAnswer(TRACE, server, { slos }, answer, 10_000);
    assert.ok(Math.abs(answer / truth - 1) < 0.1, `${answer} for ${truth}`);
    assert.ok(low <= truth && truth <= high && high / low <= 1.35, `${low} to ${high}: ${truth}`);
    assert.deepEqual([result.confirmed, result.bottleneck.limit, result.warnings], [
      true,
      limit,
      [],
    ]);
    assert.equal(limits[key].source, "measured");
    assert.ok(Math.abs(limits[key].value / value - 1) < 0.05, `${limits[key].value}`);
    assert.ok(result.elapsed_s <= 80);
    assert.equal(profiledConfig(profile).instance.maxNumSeqs, limits.max_num_seqs.value);
  });
}

Deno.test("a server that is slower under traffic than its probes showed is fitted again", async () => {
  const server = { ...SERVER, maxNumSeqs: 12 };
  const tired = { ...server, latency: { ...latency, perStepUs: 19_000 } };
  const subject = standIn(server, { metrics: true, underTraffic: tired });
  const { result: { answer, runs } } = await search(subject, { simulator: KNOWN });
  const truth = await trueAnswer(TRACE, tired, { slos }, answer, 10_000);
  assert.deepEqual([runs[0].agrees, runs[0].passed], [false, false]);
  assert.ok(Math.abs(answer / truth - 1) < 0.1, `${answer} for ${truth}`);
});

Deno.test("no load is sent above --max, and no burst is larger than that load's", async () => {
  const subject = standIn(SERVER);
  const { result } = await search(subject, {
    max: 2,
    pointRequests: 500,
    simulator: { model: KNOWN.model },
  });
  assert.deepEqual([result.status, result.answer, result.high], ["at_limit", 2, null]);
  const [probes, runs] = [true, false].map((is) => subject.sent.filter((s) => s.isProbe === is));
  assert.deepEqual(result.runs.map(({ value }) => value), [2]);
  assert.ok(Math.max(...probes.map(({ peak }) => peak)) <= 2 * runs[0].peak);
});

Deno.test("errors make the search back off, and are named as the limit", async () => {
  const subject = standIn(SERVER, { mostInFlight: 12 });
  const { result: { answer, bottleneck, runs, warnings } } = await search(subject, {
    pointRequests: 500,
    simulator: KNOWN,
  });
  assert.equal(bottleneck.limit, "gateway");
  assert.match(warnings.join(), /requests failed \(HTTP 429\), so the search backed off/);
  assert.ok(runs.every((run) => run.passed || run.value > answer) && answer < runs[0].value / 1.5);
});

Deno.test("a load that lost a fifth to ten slots falls to two fifths, by Erlang's table", () => {
  // The table has 21 % lost at 10 erlangs, and 0.5 % at 3.96.
  assert.ok(Math.abs(backOffFactor(10, 0.21, 0.01) - 0.396) < 0.01);
});
