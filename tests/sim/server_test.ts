import assert from "node:assert/strict";
import { chat, FLAT_LATENCY, simulate, traceOf } from "../helpers.ts";

const field = (name, rows, simulator, sessions) =>
  simulate(rows, { simulator, sessions }).requests.map((request) => request[name]);
const grouped = (prefixGroup, arrivalUs) => ({
  prefixGroup,
  prefixTokens: 32,
  inputTokens: 0,
  outputTokens: 1,
  arrivalUs,
});

Deno.test("a long prompt is prefilled in chunks, beside those that decode", () => {
  const rows = [{ inputTokens: 1, outputTokens: 9 }, { inputTokens: 28, outputTokens: 1 }];
  assert.deepEqual(field("endUs", rows, { maxBatchedTokens: 10 }), [9000, 4000]);
  assert.deepEqual(field("endUs", rows, { longPrefillTokens: 4 }), [9000, 7000]);
});

Deno.test("a prompt starts after its cached whole blocks, and never after its last token", () => {
  const rows = [grouped("g", 0), grouped("g", 1e4), { ...grouped("g", 2e4), inputTokens: 1 }];
  assert.deepEqual(field("cachedTokens", rows), [0, 16, 32]);
});

Deno.test("a follow-up finds the generated tokens in the cache", () => {
  const trace = traceOf(chat("s", 2, { outputTokens: 39 }), {
    session_context_growth: "accumulate",
  });
  assert.deepEqual(field("cachedTokens", trace, {}, { mode: "closed-loop" }), [0, 48]);
});

Deno.test("the least recently freed blocks go first, a request's tail before its head", () => {
  const probe = (group) => ({ ...grouped(group, 4e4), inputTokens: 1 });
  const fill = [grouped("a", 0), grouped("b", 1e4), {
    inputTokens: 16,
    outputTokens: 1,
    arrivalUs: 2e4,
  }];
  const cached = (group) => field("cachedTokens", [...fill, probe(group)], { kvBlocks: 4 })[3];
  assert.deepEqual([cached("a"), cached("b")], [16, 32]);
});

Deno.test("the newest request is preempted, or the least urgent, and keeps its streamed tokens", () => {
  const rows = ["batch", "critical"].map((sloClass, at) => {
    return { sloClass, arrivalUs: at * 500, inputTokens: 4, outputTokens: 12 };
  });
  for (const [scheduler, first] of [["fcfs", 0], ["priority-fcfs", 1]]) {
    const run = simulate(rows, { simulator: { scheduler, blockTokens: 4, kvBlocks: 5 } });
    assert.equal(run.simulation.cluster.preemptions, 1);
    assert.equal(run.requests[first].endUs, 12_000 + first * 1000);
    assert.deepEqual(run.requests.map((r) => [r.firstTokenUs, r.generatedTokens]), [[1000, 12], [
      2000,
      12,
    ]]);
  }
});

Deno.test("a request that can never fit is dropped, and one that just fits is served", () => {
  const rows = [{ inputTokens: 30, outputTokens: 3 }, { inputTokens: 30, outputTokens: 4 }];
  for (const simulator of [{ kvBlocks: 2 }, { maxModelLength: 33 }]) {
    assert.deepEqual(field("fate", rows, simulator), ["completed", "dropped"]);
  }
});

Deno.test("planning ahead makes a newcomer to a busy instance wait one step more", () => {
  const rows = [{ outputTokens: 9 }, { arrivalUs: 1500 }, { arrivalUs: 50_000 }];
  assert.deepEqual(field("firstTokenUs", rows, { asyncScheduling: false }), [1000, 3000, 51_000]);
  assert.deepEqual(field("firstTokenUs", rows, { asyncScheduling: true }), [1000, 4000, 51_000]);
});

Deno.test("the three overheads delay the queue, each token and the end", () => {
  const latency = { ...FLAT_LATENCY, joinUs: 300, finishUs: 20, perOutputTokenUs: 1 };
  const [{ firstTokenUs, endUs }] = simulate([{}], { simulator: { latency } }).requests;
  assert.deepEqual([firstTokenUs, endUs], [1301, 5325]);
});

Deno.test("each routing policy places requests as it says", () => {
  const route = (policy, rows, sessions) => {
    const routing = { policy, weights: { prefixCache: 2, queueDepth: 1, kvUtilization: 1 } };
    return field("instance", rows, { instances: 3, routing }, sessions);
  };
  const spaced = (at) => ({ arrivalUs: at * 1e4, outputTokens: at === 0 ? 999 : 1 });
  assert.deepEqual(route("round-robin", [0, 1, 2, 3].map(spaced)), [0, 1, 2, 0]);
  assert.deepEqual(route("least-loaded", [0, 1, 2, 3].map(spaced)), [0, 1, 2, 1]);
  const chats = [...chat("a", 3), ...chat("b", 3)];
  assert.deepEqual(route("session-affinity", chats, { mode: "closed-loop" }), [0, 0, 0, 1, 1, 1]);
  const groups = ["a", "b", "b", "a"].map((group, at) => grouped(group, at * 1e4));
  assert.deepEqual(route("weighted", groups), [0, 1, 1, 0]);
});
