import assert from "node:assert/strict";
import { compare } from "../../src/fit/calibration/comparison.ts";
import { pairUp } from "../../src/fit/calibration/pairs.ts";
import { calibrationReport, omissionsOf } from "../../src/fit/calibration/report.ts";
import { observedRun } from "../../src/fit/observed.ts";
import { simulate, traceOf } from "../helpers.ts";

/** A row of 10 and 5 tokens, sent at its id in seconds. */
function row(requestId, ttftUs, e2eUs, more = {}) {
  const arrivalUs = requestId * 1e6;
  const sendUs = 1.7e15 + arrivalUs;
  const times = { sendUs, firstChunkUs: sendUs + ttftUs, lastChunkUs: sendUs + e2eUs };
  return { requestId, arrivalUs, ...times, ...more };
}
const result = (request_id, ttft_us, e2e_us, more) => ({ request_id, ttft_us, e2e_us, ...more });

Deno.test("a comparison has the figures worked out by hand", () => {
  const { workload_level: level, request_level: each, count } = compare(
    Float64Array.of(100, 200, 300, 400),
    Float64Array.of(110, 180, 330, 360),
  );
  assert.equal(count, 4);
  assert.deepEqual(
    [level.real_mean, level.sim_mean, level.mean_error, level.mean_percent_error],
    [250, 245, -5, 0.02],
  );
  assert.deepEqual([level.real_median, level.sim_p50, level.real_p90], [250, 255, 370]);
  // 45,000 over the root of 50,000 times 42,900.
  assert.deepEqual(each, {
    mape: 0.1,
    pearson_r: 0.971625,
    bias_direction: "under-predict",
    quality: "good",
  });
});

Deno.test("equal and constant latencies give numbers, never NaN", () => {
  const { request_level } = compare(new Float64Array(3), new Float64Array(3));
  assert.deepEqual(request_level, {
    mape: 0,
    pearson_r: 0,
    bias_direction: "neutral",
    quality: "poor",
  });
});

Deno.test("every row is paired or counted under its cause, and follow-up rounds are paired", () => {
  const trace = traceOf([
    row(0, 100, 500),
    row(1, 100, 500, { sessionId: "s" }),
    row(2, 100, 500, { sessionId: "s", round: 1 }),
    row(3, 100, 500, { status: "error" }),
    row(4, 600, 500),
    row(5, 100, 500),
  ], { warm_up_requests: 1 });
  const results = [0, 1, 3, 4, 99].map((id) => result(id, 100, 500));
  results.push(result(2, 100, 500, { output_tokens: 4 }));
  const report = calibrationReport(pairUp(observedRun(trace), results));
  assert.deepEqual(report.trace_info, {
    num_requests: 6,
    warm_up_excluded: 1,
    matched_pairs: 2,
    follow_up_pairs: 1,
    token_mismatches: 1,
    itl_dropped: 0,
    left_out: { warm_up: 1, not_completed: 1, bad_timing: 1, no_sim_result: 1 },
    unknown_sim_results: 1,
    network_rtt_us: 0,
  });
  assert.equal(omissionsOf(report).length, 5);
});

Deno.test("the network adds to simulated times, and not to the gaps between tokens", () => {
  const run = observedRun(traceOf([row(0, 100, 500)]));
  const { pairs } = pairUp(run, [result(0, 100, 900)], { rttUs: 1000, bandwidthMbps: 32 });
  assert.deepEqual(pairs[0].real, { ttft: 100, itl: 100, e2e: 500 });
  assert.deepEqual(pairs[0].sim, { ttft: 1110, itl: 200, e2e: 1915 });
});

Deno.test("chunk times replace even gaps, and a reply that was not streamed has only an end", () => {
  const rows = [
    row(0, 100, 500),
    row(1, 100, 500),
    row(2, 100, 500),
    row(3, 490, 500, { streaming: 0 }),
  ];
  const chunkGapsUs = new Map([[0, 70], [1, -5]]);
  const results = rows.map(({ requestId }) => result(requestId, 100, 500));
  const { metrics, trace_info } = calibrationReport(
    pairUp(observedRun(traceOf(rows)), results, { chunkGapsUs }),
  );
  assert.deepEqual([metrics.itl.count, metrics.ttft.count, metrics.e2e.count], [1, 3, 4]);
  assert.equal(metrics.itl.workload_level.real_mean, 70);
  assert.equal(trace_info.itl_dropped, 1);
});

Deno.test("attainment is compared by class", () => {
  const rows = [row(0, 100, 500, { sloClass: "critical" }), row(1, 100, 500), row(2, 300, 500)];
  const results = rows.map(({ requestId }) => result(requestId, 150, 500));
  const slos = { all: { ttft: 200 }, byClass: [["critical", { ttft: 120 }]] };
  const { goodput } = calibrationReport(pairUp(observedRun(traceOf(rows)), results), { slos });
  const shares = Object.entries(goodput.per_class)
    .map(([name, of]) => [name, of.real_slo_attainment, of.sim_slo_attainment]);
  assert.deepEqual(shares, [["critical", 1, 0], ["default", 0.5, 1]]);
});

Deno.test("a request that failed leaves the simulated server when it really did", () => {
  const long = { outputTokens: 5000 };
  const rows = [
    row(0, 0, 3000, { ...long, status: "error" }),
    row(1, 9, 99, { ...long, deadlineUs: 1 }),
  ];
  const { requests } = simulate(observedRun(traceOf(rows)).trace);
  assert.deepEqual(requests.map((r) => r.endUs - r.sentUs), [3000, 5e6]);
});
