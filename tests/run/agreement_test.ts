// A figure has one meaning, whether it is asked of a run, its trace, a merge or the status page.
import assert from "node:assert/strict";
import fc from "fast-check";
import { DEFAULT_SCENARIO } from "../../src/engine/scenario.ts";
import { planRun } from "../../src/run/plan.ts";
import { Run } from "../../src/run/run.ts";
import { mergeShards } from "../../src/run/shards/merge.ts";
import { simulatedTarget } from "../../src/run/simulated.ts";
import { simulatorConfig } from "../../src/sim/config.ts";
import { recordedSummary } from "../../src/summary/recorded_summary.ts";
import { RunningSummary } from "../../src/summary/running_summary.ts";
import { summarize } from "../../src/summary/summary.ts";
import { Outcomes } from "../../src/engine/outcomes.ts";
import { measuring } from "../../src/search/sweep/measurement.ts";
import { anyOptions, anyTrace, assertNear, parse } from "../helpers.ts";

const SLOS = { all: { ttft: 4000, itl: 1500 }, byClass: [["batch", { e2e: 20_000 }]] };
const quiet = () => {};

/** Runs a trace, and reads back the stream that it wrote. */
async function play(trace, { sessions, scenario, simulator }, more) {
  const whole = { ...DEFAULT_SCENARIO, ...scenario, ...more };
  const plan = planRun(trace, { sessions, scenario: whole, slos: SLOS }, quiet);
  const target = simulatedTarget(plan, simulatorConfig(simulator), quiet);
  const running = new RunningSummary(target.engine, SLOS);
  const requests = [];
  target.engine.observe({
    onRequest: (type, request) => type === "end" && (running.add(request), requests.push(request)),
  });
  const measure = measuring(target.engine, SLOS);
  const texts = {};
  const open = (path) => ({
    write: (text) => texts[path] = (texts[path] ?? "") + text,
    flush: quiet,
    commit: quiet,
  });
  const paths = { header: "head", data: "data" };
  const run = await new Run(plan, target, { warn: quiet, open }, { trace: paths }).run();
  const summary = run.summarize();
  const written = /\n\d/.test(texts.data) &&
    await parse(texts.head.replace(/^(?=.)/gm, "# ") + texts.data);
  return { summary, running, requests, written, point: measure(summary) };
}

const without = (object, ...keys) =>
  Object.fromEntries(Object.entries(object).filter(([key]) => !keys.includes(key)));

const isChain = ({ sessions }) => sessions.graphs.size === 0;
const anyWarmUp = fc.record({ warmUpRequests: fc.nat(6), warmUpBySending: fc.boolean() });

Deno.test("a run, its trace, its report, its status and its sweep point agree", async () => {
  const property = fc.asyncProperty(
    anyTrace,
    anyOptions,
    anyWarmUp,
    async (trace, options, warmUp) => {
      // Only made-up chains drop their warm-up, and their later rounds record think times.
      const drops = warmUp.warmUpBySending && isChain(trace) && options.sessions.mode !== "fixed";
      trace.sessions.first.forEach((slot) => {
        if (slot < trace.table.length) {
          trace.table.columns.thinkTimeUs.set(trace.sessions.rows[slot], -1);
        }
      });
      const { summary, running, written, point } = await play(trace, options, {
        ...warmUp,
        warmUpBySending: drops,
      });
      fc.pre(written);
      assert.deepEqual(written.warnings, []);
      for (const found of [recordedSummary(written, SLOS)]) {
        const unkept = ["engine", ...(drops ? ["warm_up_requests"] : [])];
        assertNear(without(found.summary, ...unkept), without(summary, ...unkept), 0.01);
      }
      const status = running.summary({ preemptions: summary.preemption_count });
      const shared = without(status, "bottleneck", "ttft_breakdown");
      for (const key in shared) assertNear(status[key], summary[key], 0.00502, key);
      const common = Object.keys(point).filter((key) => typeof summary[key] === "number");
      assert.ok(common.length >= 5);
      for (const key of common) assert.equal(point[key], summary[key], key);
    },
  );
  await fc.assert(property, { seed: 21, numRuns: 150 });
});

Deno.test("a merge gives the figures of all its shards' requests", async () => {
  const property = fc.asyncProperty(
    anyTrace,
    anyOptions,
    fc.nat(6),
    async (trace, options, warmUpRequests) => {
      const { traffic, numSessions = trace.sessions.count } = options.scenario;
      fc.pre(numSessions >= 2 && !(traffic.sessions < 2));
      const shards = [];
      for (const index of [0, 1]) {
        shards.push(
          await play(trace, options, { warmUpRequests, shard: { index, count: 2 } }),
        );
      }
      fc.pre(shards.every(({ written }) => written));
      const all = new Outcomes();
      for (const { requests } of shards) requests.forEach((request) => all.add(request));
      const { trace: whole, gaps } = mergeShards(shards.map(({ written }) => written));
      const { summary } = recordedSummary(whole, SLOS);
      const wanted = summarize(all, { slos: SLOS });
      assert.deepEqual(gaps, []);
      for (const key in wanted) {
        if (/^(ttft_[mp]|e2e|slo|goodput|per_|tokens|duration|failures|warm)/.test(key)) {
          assert.deepEqual(summary[key], wanted[key], key);
        }
      }
      for (const key of ["total_requests", "not_started_requests", "unfinished_output_tokens"]) {
        assert.equal(summary[key], shards[0].summary[key] + shards[1].summary[key], key);
      }
    },
  );
  await fc.assert(property, { seed: 22, numRuns: 80 });
});
