import assert from "node:assert/strict";
import fc from "fast-check";
import { recordedOutcome, recordedOutcomes } from "../../src/summary/recorded.ts";
import { RunningSummary } from "../../src/summary/running_summary.ts";
import { summarizeSimulation } from "../../src/summary/simulated.ts";
import { commonestFailures, summarize } from "../../src/summary/summary.ts";
import { runRecord } from "../../src/engine/run_record.ts";
import { anyOptions, anyTrace, assertNear, prepare, simulate, traceOf } from "../helpers.ts";

const SLOS = { all: { ttft: 4000, itl: 1500 }, byClass: [["batch", { e2e: 20_000 }]] };

Deno.test("the running summary ends as the exact one, with percentiles within 0.5 %", () => {
  const property = fc.property(
    anyTrace,
    anyOptions,
    fc.constantFrom(undefined, SLOS),
    (trace, options, slos) => {
      const { simulation, engine } = prepare(trace, options);
      const running = new RunningSummary(engine, slos);
      engine.observe({ onRequest: (type, request) => type === "end" && running.add(request) });
      const exact = summarizeSimulation(simulation.run(), slos);
      const common = summarize(engine.outcomes, {
        slos,
        engine,
        preemptions: exact.preemption_count,
      });
      assertNear(running.summary({ preemptions: exact.preemption_count }), common, 0.00502);
    },
  );
  fc.assert(property, { seed: 11, numRuns: 200 });
});

Deno.test("endless names are pooled, and no request is lost in the pooling", () => {
  const running = new RunningSummary();
  for (let at = 0; at < 500; at++) {
    const row = { tenantId: `t${at}`, status: "error", errorMessage: `e${at}` };
    running.add(recordedOutcome({ ...row, sendUs: 5, lastChunkUs: 9 }, 0));
  }
  const { per_tenant, failures, failed_requests } = running.summary();
  assert.deepEqual([Object.keys(per_tenant).length, failed_requests], [33, 500]);
  assert.deepEqual([per_tenant["(others)"].total_requests, failures["(others)"]], [468, 468]);
});

Deno.test("a run's trace gives back the run's figures, on either clock", () => {
  const kept =
    /^(ttft_(mean|p\d)|e2e|total_(in|out)|completed|failed|failures|timed|dropped|canc|still|cache|dur)/;
  const figures = (summary) => Object.entries(summary).filter(([key]) => kept.test(key));
  const property = fc.property(
    anyTrace,
    anyOptions,
    fc.constantFrom(0, 1.7e15),
    (trace, options, epochUs) => {
      const { simulation, requests } = simulate(trace, options);
      fc.pre(requests.length > 0);
      const written = traceOf(requests.map((request) => runRecord(request, epochUs)));
      assert.deepEqual(
        figures(summarize(recordedOutcomes(written))),
        figures(summarizeSimulation(simulation)),
      );
    },
  );
  fc.assert(property, { seed: 12, numRuns: 200 });
});

Deno.test("another tool's empty successes count as failures, and warm-up rows not at all", () => {
  const timed = { sendUs: 1000, firstChunkUs: 2000, lastChunkUs: 3000 };
  const rows = [timed, timed, { ...timed, outputTokens: 0 }, { sendUs: 1000 }, {
    ...timed,
    status: "timeout",
  }];
  const summary = summarize(recordedOutcomes(traceOf(rows, { warm_up_requests: 1 })));
  assert.deepEqual([summary.total_requests, summary.completed_requests], [4, 1]);
  assert.deepEqual(summary.failures, { "no reply recorded": 2, "timeout": 1 });
});

Deno.test("recorded failures go by cause, whatever their details, and none is left unlisted", () => {
  const summaryOf = (...messages) =>
    summarize(recordedOutcomes(traceOf(
      messages.map((errorMessage) => ({ status: "error", errorMessage, sendUs: 5 })),
    )));
  const { failures } = summaryOf("timeout: after 7 chunks", "timeout: after 2 chunks", "http 503");
  assert.deepEqual(failures, { "timeout": 2, "http 503": 1 });
  assert.deepEqual(commonestFailures(summaryOf(..."aaabbcdef")), [
    ["a", 3],
    ["b", 2],
    ["c", 1],
    ["of 3 other causes", 3],
  ]);
});
