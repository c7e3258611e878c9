import assert from "node:assert/strict";
import { runCell } from "../../../src/search/sweep/cell.ts";
import { jobAt } from "../../../src/search/sweep/job.ts";
import { shortfallOf } from "../../../src/search/sweep/measurement.ts";
import { kneeOf } from "../../../src/search/sweep/result.ts";
import { simulatePoint } from "../../../src/search/sweep/simulated_point.ts";
import { DEFAULT_SCENARIO } from "../../../src/engine/scenario.ts";
import { simulatorConfig } from "../../../src/sim/config.ts";
import { Workload } from "../../../src/workload/workload.ts";
import { chat, FLAT_LATENCY, traceOf } from "../../helpers.ts";

// Four at a time, of 10 ms each: the server completes 400 requests a second and no more.
const SERVER = { latency: FLAT_LATENCY, asyncScheduling: false, maxNumSeqs: 4 };
const LENIENT = { all: { e2e: 1e12 }, byClass: [] };

const requests = (count, fields = () => ({})) =>
  Array.from(
    { length: count },
    (_, at) => ({ outputTokens: 10, arrivalUs: at * 1e4, ...fields(at) }),
  );
const poisson = (rate) => ({ kind: "rate", rate, arrival: { kind: "poisson" } });

function jobOf(traffic, { simulator, ...rest } = {}) {
  return {
    sessions: {},
    scenario: { ...DEFAULT_SCENARIO, traffic },
    slos: LENIENT,
    simulator: simulatorConfig({ ...SERVER, ...simulator }),
    settles: true,
    ...rest,
  };
}

const measure = (records, job) => simulatePoint(new Workload(traceOf(records), job.sessions), job);

Deno.test("a queue is steady just below capacity, and growing just above it", () => {
  for (const seed of [1, 2, 3]) {
    const queueAt = (rate) => {
      const job = jobOf(poisson(rate));
      return measure(requests(50), { ...job, scenario: { ...job.scenario, seed } }).queue;
    };
    assert.deepEqual([100, 380, 430, 4000].map(queueAt), [
      "steady",
      "steady",
      "growing",
      "growing",
    ]);
  }
});

Deno.test("a burst that drains is no growing queue, wherever it falls", () => {
  for (const burstAt of [0, 2500, 4000, 4990]) {
    const arrivalOf = (at) => ({ arrivalUs: (at < 5000 ? at : burstAt) * 1e4 });
    const point = measure(requests(6000, arrivalOf), jobOf({ kind: "recorded", speed: 1 }));
    assert.ok(point.ttft_p99_ms > 2000);
    assert.equal(point.queue, "steady");
  }
});

Deno.test("a class that starves is a growing queue, though most requests do not wait", () => {
  const records = requests(50, (at) => ({ sloClass: at % 5 ? "critical" : "batch" }));
  const point = measure(
    records,
    jobOf(poisson(450), { simulator: { scheduler: "priority-fcfs" } }),
  );
  assert.ok(point.ttft_p50_ms < 50);
  assert.equal(point.queue, "growing");
});

Deno.test("sessions that outlast a short run are looped until their full load shows", () => {
  const records = chat("a", 5, { outputTokens: 10 });
  const job = jobOf(poisson(100), { sessions: { mode: "closed-loop", thinkTimeUs: 1e6 } });
  const once = measure(records, { ...job, scenario: { ...job.scenario, numSessions: 100 } });
  assert.equal(once.queue, "unknown");
  assert.equal(measure(records, job).queue, "growing");
});

Deno.test("at recorded times, sessions that start together and last long are played once", () => {
  const records = [0, 1, 2].flatMap((user) =>
    chat(`u${user}`, 5).map((round, at) => ({ ...round, arrivalUs: user * 1e3 + at * 1e6 }))
  );
  assert.equal(measure(records, jobOf({ kind: "recorded", speed: 1 })).num_sessions, 3);
});

Deno.test("a point with a duration lets its last requests end", () => {
  const job = jobOf(poisson(300), { stopAtUs: 1e6 });
  const point = measure(requests(5), { ...job, scenario: { ...job.scenario, endless: true } });
  assert.ok(point.injected_requests > 250 && point.window_s <= 1);
  assert.equal(point.slo_attainment, 1);
});

Deno.test("concurrent sessions ramp up, so that their start is not judged as a burst", () => {
  const job = jobOf({ kind: "concurrent", sessions: 200, rampupUs: 0 }, {
    sessions: { mode: "closed-loop", thinkTimeUs: 1e6 },
    slos: { all: { ttft: 100_000 }, byClass: [] },
  });
  const records = chat("a", 3, { outputTokens: 10 });
  const sudden = { ...job, settles: false, scenario: { ...job.scenario, numSessions: 2000 } };
  assert.ok(measure(records, sudden).slo_attainment < 0.99);
  assert.equal(measure(records, job).slo_attainment, 1);
});

Deno.test("a class with limits of its own must reach the attainment by itself", () => {
  const records = requests(200, (at) => ({ sloClass: at === 0 ? "Critical" : "" }));
  const slos = { all: {}, byClass: [["critical", { e2e: 1 }]] };
  const point = measure(records, jobOf(poisson(10), { slos }));
  assert.equal(point.slo_attainment, 0.995);
  assert.equal(shortfallOf(point, 0.99), "0 % of Critical requests meet the SLO");
});

Deno.test("a search finds a known capacity, however many points it runs at once", async () => {
  const workload = new Workload(traceOf(requests(50)));
  const job = jobOf({ kind: "rate", rate: 1, arrival: { kind: "fixed" } });
  const range = { start: 100, min: 1, max: 1e6, stride: 4, precision: 0.01 };
  const cell = { index: 0, settings: {}, job, search: { kind: "rate", ...range } };
  const cache = new Map();
  const run = (width, most = Infinity) =>
    runCell(cell, {
      attainment: 0.99,
      width,
      measure(job) {
        const { rate } = job.scenario.traffic;
        if (!cache.has(rate)) cache.set(rate, simulatePoint(workload, job));
        return Promise.resolve(most-- > 0 ? cache.get(rate) : undefined);
      },
    });
  const result = await run(1);
  assert.equal(result.status, "found");
  assert.ok(result.answer >= 396 && result.answer <= 406, result.message);
  assert.match(result.message, /the queue grows/);
  assert.deepEqual(await run(3), result);
  const { status, answer, points } = await run(1, 4);
  assert.deepEqual([status, answer, points.length], ["stopped", null, 4]);
  assert.equal(simulatePoint(workload, jobAt(job, "rate", result.answer)).queue, "steady");
});

Deno.test("the knee is where latency turns up, and a gentle slope has none", () => {
  const curve = (pairs) => pairs.map(([x, y]) => ({ responses_per_sec: x, e2e_mean_ms: y }));
  const bent = curve([[1, 100], [5, 110], [9, 130], [9.8, 900], [10, 9000]]);
  assert.equal(kneeOf(bent), bent[2]);
  assert.equal(kneeOf(curve([[1, 100], [5, 101], [9, 130]])), undefined);
});
