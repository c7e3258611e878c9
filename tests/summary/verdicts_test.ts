// On the flat latency model, n tokens take n ms.
import assert from "node:assert/strict";
import { Outcomes } from "../../src/engine/outcomes.ts";
import { runRecord } from "../../src/engine/run_record.ts";
import { evaluate, parseCondition } from "../../src/summary/conditions.ts";
import { recordedOutcomes } from "../../src/summary/recorded.ts";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { verdictOf } from "../../src/summary/slo.ts";
import { summarize } from "../../src/summary/summary.ts";
import { warningsOf } from "../../src/summary/warnings.ts";
import { chat, simulate, traceOf } from "../helpers.ts";

const sloOf = (all) => ({ all, byClass: [] });
const check = ({ health }, name) => health.find((check) => check.name === name);

/** Sent at 0, with a first token at 10 and ten more by 110. */
function verdict(limits, changes) {
  const outcomes = new Outcomes();
  outcomes.set(0, {
    ...{ fate: "completed", dueUs: 0, sentUs: 0, firstTokenUs: 10, lastTokenUs: 110, endUs: 110 },
    ...{ outputTokens: 11, generatedTokens: 11, promptTokens: 1, cachedTokens: -1 },
    ...{ waitUs: -1, queuedUs: -1, pausedUs: -1, ...changes },
  });
  return verdictOf(limits, outcomes, 0);
}

Deno.test("a request is judged only on what was measured of it", () => {
  const cut = { fate: "still_running", outputTokens: 101 };
  const unstreamed = { firstTokenUs: -1, firstChunkTokens: -1 };
  const unsent = { fate: "not_started", sentUs: -1, firstTokenUs: -1, generatedTokens: 0 };
  const cases = [
    [{ ttft: 10, itl: 10, e2e: 110 }, {}, "met"],
    [{ itl: 9 }, {}, "missed"],
    [{ itl: 19 }, { firstChunkTokens: 6 }, "missed"],
    [{ e2e: 1e6 }, { fate: "failed" }, "missed"],
    [{ ttft: 10 }, { dueUs: -1 }, "missed"],
    [{ e2e: 110 }, { dueUs: -1 }, "missed"],
    [{ ttft: 10, itl: 1, e2e: 110 }, cut, "undecided"],
    [{ e2e: 109 }, cut, "missed"],
    [{ itl: 0.9 }, cut, "missed"],
    [{ ttft: 109 }, { ...cut, firstTokenUs: -1 }, "missed"],
    [{ ttft: 109 }, { ...cut, ...unstreamed }, "undecided"],
    [{ ttft: 110 }, unsent, "undecided"],
    [{ ttft: 109 }, unsent, "missed"],
    [{ ttft: 110 }, unstreamed, "met"],
    [{ ttft: 109 }, unstreamed, "unjudged"],
    [{ itl: 1e6 }, unstreamed, "unjudged"],
    [{ itl: 1e6, e2e: 109 }, unstreamed, "missed"],
    [{ itl: 1e6 }, { firstChunkTokens: 11 }, "unjudged"],
    [{ itl: 1 }, { generatedTokens: 1, lastTokenUs: 10 }, "met"],
  ];
  assert.deepEqual(
    cases.map(([limits, changes]) => verdict(limits, changes)),
    cases.map((c) => c[2]),
  );
});

Deno.test("a cut run counts the tokens made within it, and no miss before the limit", () => {
  const traffic = { kind: "concurrent", sessions: 8, rampupUs: 0 };
  const { simulation } = simulate([{ outputTokens: 100 }], {
    scenario: { traffic, endless: true, horizonUs: 190_500 },
  });
  const summary = summarizeSimulation(simulation, sloOf({ e2e: 1e6 }));
  const { total_output_tokens: whole, unfinished_output_tokens: partial, tokens_per_sec } = summary;
  assert.deepEqual([whole, partial, Math.round(tokens_per_sec / 100)], [800, 720, 80]);
  assert.deepEqual([summary.slo_attainment, summary.slo_undecided_requests], [1, 8]);
  const warnings = (settings) => warningsOf({ ...summary, settings }, simulation.outcomes).length;
  assert.deepEqual([warnings({ duration: "190.5ms" }), warnings({ horizon: "190.5ms" })], [0, 1]);
});

Deno.test("an unstreamed reply has no gaps, and fails a gate that the streamed ones would pass", () => {
  const timed = { sendUs: 1000, firstChunkUs: 2000, lastChunkUs: 6000 };
  const trace = traceOf([timed, { ...timed, firstChunkUs: 6000, streaming: 0 }], { mode: "real" });
  const summary = summarize(recordedOutcomes(trace), { slos: sloOf({ itl: 5000 }) });
  assert.deepEqual([summary.itl_mean_ms, summary.per_class.default.itl_mean_ms], [1, 1]);
  assert.deepEqual([summary.slo_attainment, summary.slo_attainment_floor], [1, 0.5]);
  const holds = (text) => evaluate(parseCondition(text), summary).holds;
  assert.deepEqual(
    ["slo_attainment>0.9", "per_class.default.slo_attainment>0.9", "slo_attainment>0.4"].map(holds),
    [false, false, true],
  );
});

Deno.test("failures and a growing queue fail health checks, and a steady burst does not", () => {
  const healthOf = (rows) =>
    summarizeSimulation(simulate(rows, { simulator: { maxNumSeqs: 1 } }).simulation);
  const every = (gapUs, size = 1) =>
    Array.from({ length: 600 }, (_, at) => ({ arrivalUs: (at - at % size) * gapUs }));
  const grows = (rows) => !check(healthOf(rows), "queue_growth").passed;
  assert.deepEqual([every(4500), every(5500), every(5500, 20)].map(grows), [true, false, false]);
  assert.match(
    check(healthOf([{}, { inputTokens: 1e6 }]), "failures").note,
    /1 of 2 requests failed/,
  );
});

Deno.test("rounds that were never sent keep their distance, whether cut or cancelled", () => {
  const sessions = { mode: "closed-loop", thinkTimeUs: 10_000 };
  const arrivals = (rows, scenario) =>
    simulate(rows, { sessions, scenario }).requests.map((request) => runRecord(request).arrivalUs);
  assert.deepEqual(arrivals(chat("s", 4), { horizonUs: 17_000 }), [0, 15_000, 30_000, 45_000]);
  const failing = chat("s", 4).with(1, { sessionId: "s", round: 1, inputTokens: 1e6 });
  assert.deepEqual(arrivals(failing), [0, 15_000, 30_000, 45_000]);
});

Deno.test("the warm-up is the first sent, and the rest keep clear of its ids", () => {
  const scenario = { warmUpRequests: 2, warmUpBySending: true };
  const { requests, engine } = simulate([...chat("a", 3), ...chat("b", 3)], {
    sessions: { mode: "closed-loop" },
    scenario,
  });
  assert.deepEqual(requests.filter((request) => request.isWarmUp).map(({ round }) => round), [
    0,
    0,
  ]);
  assert.deepEqual(requests.filter((request) => !request.isWarmUp).map(({ id }) => id), [
    2,
    3,
    4,
    5,
  ]);
  assert.deepEqual([engine.outcomes.length, engine.outcomes.warmUp], [4, 2]);
});
