import assert from "node:assert/strict";
import fc from "fast-check";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { parentsOf } from "../../src/trace/sessions.ts";
import { anyOptions, anyTrace, chat, prepare, simulate } from "../helpers.ts";

const CLOSED = { mode: "closed-loop", thinkTimeUs: 2000 };
const sentUs = ({ requests }) => requests.map((request) => request.sentUs);
const fates = ({ requests }) => requests.map((request) => request.fate);

Deno.test("fixed mode sends at recorded times; closed loop after the last reply and think time", () => {
  const rows = chat("s", 3).map((row) => ({ ...row, arrivalUs: 100 + row.round * 1000 }));
  assert.deepEqual(sentUs(simulate(rows)), [0, 1000, 2000]);
  assert.deepEqual(sentUs(simulate(rows, { sessions: CLOSED })), [0, 7000, 14_000]);
});

Deno.test("a follow-up has its own row's id, class and model", () => {
  const rows = [
    { sessionId: "s", round: 1, requestId: 70, sloClass: "batch", model: "m2" },
    { sessionId: "s", round: 0, requestId: 3, sloClass: "critical", model: "m1" },
  ];
  assert.deepEqual(
    simulate(rows, { sessions: CLOSED }).requests.map((r) => [r.id, r.round, r.sloClass, r.model]),
    [[3, 0, "critical", "m1"], [70, 1, "batch", "m2"]],
  );
});

Deno.test("a dropped or timed-out round cancels the rest only in closed loop, and by default", () => {
  for (
    const [fault, fate] of [[{ inputTokens: 1e6 }, "dropped"], [{ deadlineUs: 900 }, "timed_out"]]
  ) {
    const rows = chat("s", 3).map((row) => row.round === 1 ? { ...row, ...fault } : row);
    assert.deepEqual(fates(simulate(rows, { sessions: CLOSED })), ["completed", fate, "cancelled"]);
    for (const sessions of [{ ...CLOSED, cancelOnFailure: false }, {}]) {
      assert.deepEqual(fates(simulate(rows, { sessions })), ["completed", fate, "completed"]);
    }
  }
});

Deno.test("a deadline keeps its distance from the arrival, and --timeout replaces it", () => {
  const rows = [{ sessionId: "s" }, {
    sessionId: "s",
    round: 1,
    outputTokens: 9,
    arrivalUs: 50,
    deadlineUs: 3050,
  }];
  const endOf = (scenario) => simulate(rows, { sessions: CLOSED, scenario }).requests[1].endUs;
  assert.equal(endOf({}), 7000 + 3000);
  assert.equal(endOf({ timeoutUs: 6000 }), 7000 + 6000);
  assert.equal(endOf({ timeoutUs: 0 }), 7000 + 9000);
});

Deno.test("a join starts exactly at its slowest parent's end plus its wait", () => {
  const rows = [
    {},
    { parents: "0", outputTokens: 40, thinkTimeUs: 0 },
    { parents: "0", outputTokens: 3, thinkTimeUs: 0 },
    { parents: "1 2", thinkTimeUs: 777 },
  ].map((row, round) => ({ sessionId: "s", round, ...row }));
  assert.deepEqual(sentUs(simulate(rows, { sessions: { mode: "closed-loop" } })), [
    0,
    5000,
    5000,
    45_777,
  ]);
});

Deno.test("requests ready on one tick go out by round, first come first served within each", () => {
  const rows = [...chat("a", 2), ...chat("b", 2), { sessionId: "c", arrivalUs: 7000 }];
  const { events, engine } = simulate(rows, { sessions: CLOSED });
  const sends = events.filter(({ type, us }) => type === "send" && us === 7000);
  assert.deepEqual(sends.map(({ request: r }) => r.sessionId + r.round), ["c0", "a1", "b1"]);
  assert.equal(engine.stats.cohorts, 3);
});

Deno.test("a session is spawned, ready, executing, waiting and at last complete", () => {
  const states = simulate(chat("s", 2), { sessions: CLOSED }).events.map((event) => event.state);
  assert.deepEqual(
    states.filter((state, at) => state !== states[at - 1]),
    ["spawned", "ready", "executing", "waiting", "ready", "executing", "complete"],
  );
});

Deno.test("a horizon leaves each request queued, running or not started", () => {
  const rows = [{ outputTokens: 1 }, ...chat("a", 2), {}, ...chat("late", 3, { arrivalUs: 1e6 })];
  const options = { sessions: CLOSED, scenario: { horizonUs: 2500 }, simulator: { maxNumSeqs: 1 } };
  const run = simulate(rows, options);
  assert.deepEqual(fates(run), ["completed", "still_running", "not_started", "still_queued"]);
  const { not_started_requests, stop_reason, sessions } = summarizeSimulation(run.simulation);
  assert.deepEqual([not_started_requests, stop_reason, sessions.interrupted], [4, "horizon", 2]);
});

Deno.test("a pause shifts the whole schedule, and a stop lets what is in flight end", () => {
  const rows = [0, 10_000, 20_000, 30_000].map((arrivalUs) => ({ arrivalUs }));
  const run = prepare(rows);
  run.simulation.command({ type: "pause" }, 4000);
  run.simulation.command({ type: "resume" }, 104_000);
  run.simulation.command({ type: "stop", reason: "test" }, 121_000);
  const summary = summarizeSimulation(run.simulation.run());
  assert.deepEqual(sentUs(run), [0, 110_000, 120_000]);
  assert.deepEqual([summary.completed_requests, summary.not_started_requests], [3, 1]);
});

Deno.test("every request and session ends once, never early, and time never goes back", () => {
  const property = fc.property(anyTrace, anyOptions, (trace, options) => {
    const { simulation, engine, requests, events } = simulate(trace, options);
    const { workload, scenario, stats, spawner } = engine;
    const summary = summarizeSimulation(simulation);
    const planned = Array.from(
      { length: scenario.numSessions ?? trace.sessions.count },
      (_, at) => workload.blueprint(workload.startOrder[at % trace.sessions.count]),
    );
    assert.equal(summary.total_requests, planned.reduce((sum, { rounds }) => sum + rounds, 0));
    assert.equal(new Set(requests.map((request) => request.id)).size, requests.length);
    const { total, completed, cancelled, interrupted } = summary.sessions;
    assert.equal(total, planned.filter(({ id }) => id !== "").length);
    assert.ok(interrupted >= 0 && completed + cancelled + interrupted === total);
    if (!engine.stopReason) {
      assert.deepEqual([summary.total_requests, interrupted], [requests.length, 0]);
    }

    const ordinals = (type) => events.filter((e) => e.type === type).map((e) => e.session.ordinal);
    assert.deepEqual(ordinals("complete").sort((a, b) => a - b), ordinals("spawn"));
    events.forEach(({ us }, at) => assert.ok(at === 0 || us >= events[at - 1].us));

    for (const { session, round, sentUs, row } of requests.filter((r) => r.sentUs >= 0)) {
      const parents = workload.closedLoop ? parentsOf(session.blueprint.graph, round) : [];
      if (parents.length === 0) continue;
      const readyUs = Math.max(...parents.map((parent) => session.requests[parent].endUs));
      assert.equal(sentUs, readyUs + trace.table.columns.thinkTimeUs.get(row));
    }

    const widest = Math.max(...planned.map(({ rounds }) => rounds));
    assert.ok(stats.peakQueueDepth <= Math.max(scenario.maxEvents, widest));
    assert.ok(
      spawner.peakActive <= Math.min(scenario.maxSessions, scenario.traffic.sessions ?? 1e9),
    );
    assert.equal(spawner.overTarget, 0);
  });
  fc.assert(property, { seed: 2, numRuns: 600 });
});
