import assert from "node:assert/strict";
import { compareRuns, comparisonJson } from "../../src/report/compare/comparison.ts";
import { gateFault } from "../../src/report/compare/gate.ts";
import { recordedRun } from "../../src/report/run.ts";
import { parseCondition } from "../../src/summary/conditions.ts";
import { traceOf } from "../helpers.ts";
import { runOf } from "./compared_runs.ts";

/** A request a second, each done in 500 ms unless `more` says otherwise. */
function steady(count, more = (_at, _sendUs) => ({})) {
  const records = Array.from({ length: count }, (_, at) => {
    const sendUs = (at + 1) * 1e6;
    const times = { sendUs, firstChunkUs: sendUs + 1e5, lastChunkUs: sendUs + 5e5 };
    return { arrivalUs: sendUs, ...times, ...more(at, sendUs) };
  });
  return recordedRun("run", traceOf(records));
}

Deno.test("another seed is no regression, and a server that is 20 % slower is one", () => {
  const load = { rate: 14, numRequests: 300 };
  let [alarms, found] = [0, 0];
  for (let seed = 0; seed < 20; seed++) {
    const baseline = runOf({ ...load, seed });
    const regresses = (slowdown) =>
      compareRuns(baseline, runOf({ ...load, seed: seed + 100, slowdown })).regressions.length > 0;
    alarms += regresses(1);
    found += regresses(1.2);
  }
  assert.ok(alarms <= 1, `${alarms} false alarms`);
  assert.equal(found, 20);
});

Deno.test("runs of the same requests give a narrower interval than runs of others", () => {
  const load = { rate: 5, numRequests: 300 };
  const width = (seed) => {
    const runs = [runOf({ ...load, seed: 1 }), runOf({ ...load, seed, slowdown: 1.1 })];
    const { low, high } = compareRuns(...runs).figures.get("e2e_mean_ms");
    assert.ok(low < 1.11 && 1.11 < high, `${low} to ${high}`);
    return high - low;
  };
  assert.ok(width(1) < width(2) / 2);
});

Deno.test("failures are a regression, and are named even where the latencies agree", () => {
  const failing = steady(200, (at) => at % 4 === 0 && { status: "error" });
  const warnings = [];
  const { regressions, figures } = compareRuns(steady(200), failing, (text) => warnings.push(text));
  assert.ok(regressions.includes("failure_rate"));
  assert.equal(figures.get("ttft_p99_ms").ratio, 1);
  assert.match(warnings.join(), /50 of 200 requests failed/);
});

Deno.test("a class has its own figures, whatever it is called", () => {
  const run = (slowUs) =>
    steady(200, (at, sendUs) => at % 2 && { sloClass: "__proto__", lastChunkUs: sendUs + slowUs });
  const { per_class: classes } = JSON.parse(
    JSON.stringify(comparisonJson(compareRuns(run(5e5), run(9e5)))),
  );
  assert.deepEqual(
    Object.entries(classes).map(([name, { e2e_p50_ms: e2e }]) => [name, e2e.ratio, e2e.verdict]),
    [["__proto__", 1.8, "worse"], ["default", 1, "same"]],
  );
});

Deno.test("a gate that cannot be judged never passes, and one that never could be is refused", () => {
  const fault = (text, runs, hasRows = true) =>
    gateFault(parseCondition(text), compareRuns(...runs), hasRows);
  const [short, long] = [[steady(5), steady(5)], [steady(50), steady(50)]];
  assert.equal(fault("regressions==0", long), undefined);
  assert.equal(fault("ttft_p99_ms.ratio<1.1", short), undefined);
  assert.match(fault("regressions==0", short), /nothing could be judged/);
  assert.match(fault("ttft_p99_ms.low<1.1", short), /has no value/);
  assert.match(fault("cache_hit_rate.ratio>0.9", long), /has no value/);
  for (
    const [text, hasRows, message] of [
      ["ttft_p98_ms.ratio<1.1", true, /figure of neither run; use .*ttft_p99_ms/],
      ["ttft_p99_ms<1.1", true, /name a part/],
      ["per_class.gold.ttft_p99_ms.ratio<1.1", true, /figure of neither run/],
      ["slo_attainment.ratio>0.9", true, /needs an SLO/],
      ["ttft_p99_ms.low<1.1", false, /no rows/],
    ]
  ) assert.throws(() => fault(text, long, hasRows), { name: "InputError", message });
});
