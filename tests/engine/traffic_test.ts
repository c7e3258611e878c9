import assert from "node:assert/strict";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { chat, prepare, simulate } from "../helpers.ts";

const CLOSED = { mode: "closed-loop", thinkTimeUs: 2000 };
const at = (...timesUs) => timesUs.map((arrivalUs) => ({ arrivalUs }));
const startsUs = ({ events }) => events.filter((e) => e.type === "spawn").map((e) => e.us);
const check = (run, name) =>
  summarizeSimulation(run.simulation).health.find((c) => c.name === name);
const byRate = (rate, kind) => ({ kind: "rate", rate, arrival: { kind } });

Deno.test("speed scales recorded times, and leaves think times alone", () => {
  const rows = [
    ...chat("a", 1),
    ...chat("b", 2).map((r) => ({ ...r, arrivalUs: 40_000 + r.round * 8000 })),
  ];
  const scenario = { traffic: { kind: "recorded", speed: 4 } };
  const sent = (sessions) => simulate(rows, { scenario, sessions }).requests.map((r) => r.sentUs);
  assert.deepEqual(sent({}), [0, 10_000, 12_000]);
  assert.deepEqual(sent(CLOSED), [0, 10_000, 17_000]);
});

Deno.test("20,000 Poisson starts are within 2 % of the rate", () => {
  const run = simulate([{}], { scenario: { traffic: byRate(50, "poisson"), numSessions: 20_000 } });
  const rate = 19_999 / startsUs(run).at(-1) * 1e6;
  assert.ok(Math.abs(rate / 50 - 1) < 0.02, String(rate));
  const { passed, note, configured_per_sec, achieved_per_sec } = check(run, "session_rate");
  assert.deepEqual([passed, note, configured_per_sec], [true, undefined, 50]);
  assert.ok(Math.abs(achieved_per_sec - rate) < 1e-3);
});

Deno.test("fixed intervals do not drift by rounding", () => {
  const run = simulate([{}], { scenario: { traffic: byRate(3, "fixed"), numSessions: 3001 } });
  assert.equal(startsUs(run).at(-1), 1e9);
});

Deno.test("three sessions at a concurrency of one never overlap, even while one thinks", () => {
  const scenario = { traffic: { kind: "concurrent", sessions: 1, rampupUs: 0 } };
  const run = simulate(["a", "b", "c"].flatMap((id) => chat(id, 2)), {
    scenario,
    sessions: CLOSED,
  });
  assert.deepEqual(startsUs(run), [0, 12_000, 24_000]);
  assert.equal(check(run, "concurrency").peak, 1);
});

Deno.test("a ramp opens slot k when floor(N × elapsed / rampup) reaches k", () => {
  const scenario = {
    traffic: { kind: "concurrent", sessions: 4, rampupUs: 100_000 },
    numSessions: 5,
  };
  const run = simulate([{ outputTokens: 500 }], { scenario });
  assert.deepEqual(startsUs(run), [0, 25_000, 50_000, 75_000, 500_000]);
});

Deno.test("a looped trace keeps its rate at the wrap, with fresh ids", () => {
  const rows = at(0, 100, 400).map((row, index) => ({
    ...row,
    sessionId: ["a", "a#1", "b"][index],
  }));
  const run = simulate(rows, { scenario: { numSessions: 7 } });
  assert.deepEqual(startsUs(run), [0, 100, 400, 600, 700, 1000, 1200]);
  assert.deepEqual(run.requests.map((request) => request.id), [0, 1, 2, 3, 4, 5, 6]);
  assert.equal(new Set(run.requests.map((request) => request.sessionId)).size, 7);
});

Deno.test("an endless run loops until its horizon, unless the trace has no rate", () => {
  const scenario = { endless: true, horizonUs: 95_000 };
  assert.equal(startsUs(simulate(at(0, 10_000), { scenario })).length, 10);
  assert.throws(() => simulate(at(0, 0), { scenario }), /no rate to loop at/);
});

Deno.test("a run too long to count in whole microseconds is refused", () => {
  const scenario = { traffic: byRate(1e-6, "fixed"), numSessions: 10_000 };
  assert.throws(() => simulate([{}], { scenario }), /outlasts the clock/);
});

Deno.test("a full queue holds sessions back, reports it, and drops none", () => {
  for (const bound of [{ maxSessions: 2 }, { maxEvents: 2 }]) {
    const run = simulate([{}], {
      scenario: { traffic: byRate(1000, "fixed"), numSessions: 20, ...bound },
    });
    assert.equal(run.requests.filter((request) => request.fate === "completed").length, 20);
    assert.deepEqual(startsUs(run).slice(0, 4), [0, 1000, 5000, 6000]);
    const { passed, held_sessions } = check(run, "queue_bounds");
    assert.deepEqual([passed, held_sessions, check(run, "session_rate").passed], [
      false,
      18,
      false,
    ]);
  }
});

Deno.test("a bound that is reached but delays nobody holds nothing back", () => {
  const run = simulate(at(0, 10_000, 20_000), { scenario: { maxSessions: 1 } });
  assert.equal(check(run, "queue_bounds").held_sessions, 0);
});

Deno.test("a check with too few samples says so instead of failing", () => {
  for (let seed = 0; seed < 30; seed++) {
    const run = simulate([{}], {
      scenario: { seed, traffic: byRate(5, "poisson"), numSessions: 12 },
    });
    assert.equal(check(run, "session_rate").passed, true);
  }
  assert.equal(check(simulate(at(0, 9)), "session_rate").note, "too few samples");
});

Deno.test("a change of load takes effect from that moment", () => {
  const run = prepare([{}], { scenario: { traffic: byRate(100, "fixed"), numSessions: 5 } });
  run.simulation.command({ type: "load", value: 500 }, 15_000);
  run.simulation.run();
  assert.deepEqual(startsUs(run), [0, 10_000, 16_000, 18_000, 20_000]);
});

Deno.test("shards together start exactly the sessions of the whole, at the same times", () => {
  const scenario = { traffic: byRate(40, "poisson"), numSessions: 20 };
  const starts = (shard) =>
    simulate(at(0, 1, 2), { scenario: { ...scenario, shard } }).requests.map((
      r,
    ) => [r.id, r.sentUs]);
  const joined = [0, 1, 2].flatMap((index) => starts({ index, count: 3 }));
  assert.deepEqual(joined.sort((a, b) => a[0] - b[0]), starts());
});
