import assert from "node:assert/strict";
import { evaluate, parseCondition } from "../../src/summary/conditions.ts";
import { dependentRequests } from "../../src/summary/health.ts";
import { longWaitWarning } from "../../src/summary/warnings.ts";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { Outcomes } from "../../src/engine/outcomes.ts";
import { chat, simulate, traceOf } from "../helpers.ts";

const summaryOf = (rows, options, slos) =>
  summarizeSimulation(simulate(rows, options).simulation, slos);

Deno.test("latencies and tokens are of completed requests, and percentiles interpolate", () => {
  const rows = [...[10, 20, 50].map((outputTokens) => ({ outputTokens })), {
    outputTokens: 90,
    deadlineUs: 80_000,
  }];
  const summary = summaryOf(rows);
  assert.deepEqual([summary.e2e_mean_ms, summary.e2e_p50_ms, summary.e2e_p90_ms], [26.667, 20, 44]);
  assert.deepEqual([summary.total_input_tokens, summary.total_output_tokens], [30, 80]);
  assert.deepEqual([summary.duration_s, summary.tokens_per_sec], [0.08, 1000]);
  assert.deepEqual([summary.timed_out_requests, summary.failures], [1, { timeout: 1 }]);
});

Deno.test("a figure with nothing to measure is null", () => {
  const summary = summaryOf([{ inputTokens: 1e6 }]);
  assert.deepEqual([summary.ttft_p99_ms, summary.itl_mean_ms, summary.cache_hit_rate], [
    null,
    null,
    null,
  ]);
});

Deno.test("a class's SLO replaces the common one, and a failed request misses it", () => {
  const rows = [
    { sloClass: "Critical", tenantId: "__proto__" },
    { sloClass: "Critical", outputTokens: 2 },
    { sloClass: "batch" },
    { inputTokens: 1e6 },
  ];
  const summary = summaryOf(rows, {}, {
    all: { e2e: 5000 },
    byClass: [["critical", { e2e: 3000 }]],
  });
  assert.deepEqual([summary.slo_attainment, summary.goodput_rps], [0.5, 400]);
  assert.deepEqual(
    Object.entries(summary.per_class).map(([name, group]) => [name, group.slo_attainment]),
    [["Critical", 0.5], ["batch", 1], ["default", 0]],
  );
  assert.deepEqual(Object.keys(summary.per_tenant), ["__proto__", "default"]);
});

Deno.test("sessions are counted by how they ended, without lone requests", () => {
  const doomed = chat("b", 2, { inputTokens: 1e6 });
  const trace = traceOf([...chat("a", 2, { inputTokens: 40 }), ...doomed, {}]);
  const { sessions } = summaryOf(trace, {
    sessions: { mode: "closed-loop", thinkTimeUs: 500, contextGrowth: "accumulate" },
    simulator: { longPrefillTokens: 20 },
  });
  assert.deepEqual([sessions.total, sessions.completed, sessions.cancelled], [2, 1, 1]);
  assert.deepEqual([sessions.first_round_ttft_mean_ms, sessions.later_round_ttft_mean_ms], [2, 3]);
  assert.equal(sessions.duration_mean_ms, 13.5);
});

Deno.test("a session that fails in its last round is cancelled, unless failures cancel nothing", () => {
  const rows = [{ sessionId: "s" }, { sessionId: "s", round: 1, inputTokens: 1e6 }];
  const figures = (cancelOnFailure) => {
    const { sessions: s } = summaryOf(rows, { sessions: { mode: "closed-loop", cancelOnFailure } });
    return [s.completed, s.cancelled, s.with_failures, s.duration_mean_ms];
  };
  assert.deepEqual([figures(true), figures(false)], [[0, 1, 1, null], [1, 0, 1, null]]);
});

Deno.test("a dependent request that goes out early, or over 5 s late, fails its check", () => {
  const [, request] = simulate(chat("s", 2), { sessions: { mode: "closed-loop" } }).requests;
  for (const [lagUs, passed] of [[-1, false], [5e6, true], [5e6 + 1, false]]) {
    const outcomes = new Outcomes();
    request.sentUs = request.dueUs + lagUs;
    outcomes.add(request);
    assert.equal(dependentRequests(outcomes).passed, passed);
  }
});

Deno.test("a request that waits over a minute for its first token is named", () => {
  const warningOf = (outputTokens) =>
    longWaitWarning(
      simulate([{ outputTokens }, {}], { simulator: { maxNumSeqs: 1 } }).engine.outcomes,
    );
  assert.match(warningOf(70_000), /1 requests waited over 60 s.*request 1: 70 s/);
  assert.equal(warningOf(50_000), undefined);
});

Deno.test("conditions reach into blocks and health checks, and fail on a missing value", () => {
  const summary = {
    a: 2,
    none: null,
    sessions: { total: 3 },
    failures: {},
    health: [{ name: "x", passed: true }],
  };
  const holds = (text) => evaluate(parseCondition(text), summary).holds;
  assert.ok(
    ["a<3", "a <= 2", "a!=1", "sessions.total==3", "health.x.passed=1", "failures.timeout<1"].every(
      holds,
    ),
  );
  assert.ok(!["a<2", "a>2", "none<1", "per_class.nobody.ttft_p99_ms<1"].some(holds));
  assert.throws(() => parseCondition("a<fast"), /expected a summary key/);
});
