import assert from "node:assert/strict";
import { profiledConfig } from "../../../src/fit/profiled.ts";
import { makePacer } from "../../../src/engine/pacer.ts";
import { DEFAULT_SCENARIO } from "../../../src/engine/scenario.ts";
import { withExactRate } from "../../../src/search/live_load.ts";
import { failuresOf } from "../../../src/search/sweep/gate.ts";
import { shortfallOf } from "../../../src/search/sweep/measurement.ts";
import { sweep } from "../../../src/search/sweep/sweep.ts";
import { simulatorConfig } from "../../../src/sim/config.ts";
import { parseCondition } from "../../../src/summary/conditions.ts";
import { Workload } from "../../../src/workload/workload.ts";
import { traceOf } from "../../helpers.ts";

const TRACE = traceOf(
  Array.from({ length: 50 }, (_, at) => ({ outputTokens: 10, arrivalUs: at * 1e4 })),
);
const ZERO = Object.fromEntries(
  ("per_decode_us per_context_token_us per_prompt_token_us knee_tokens per_excess_token_us " +
    "per_attention_us ramp_us ramp_share join_us finish_us").split(" ").map((key) => [key, 0]),
);
const fitWith = (error) => ({
  held_out: { e2e_mean_error: error, ttft_median_error: 0, e2e_mape: 0 },
});

/** Replies take 10 ms, so each of its 8 slots serves 100 a second. */
async function searched(more, given = {}) {
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const profile = {
    server: { max_num_seqs: 8, total_kv_blocks: 1000, async_scheduling: false },
    latency: { ...ZERO, per_step_us: 1000 },
    fit: fitWith(0),
    ...more,
  };
  const result = await sweep(TRACE, {
    slos: { all: { ttft: 10_000 }, byClass: [] },
    scenario: {
      traffic: { kind: "rate", rate: 700, arrival: { kind: "fixed" } },
      numSessions: 1500,
    },
    simulator: profiledConfig(profile, given, { warn }),
    precision: 0.05,
    warn,
  });
  return { ...result, said: warnings.join("\n") };
}

Deno.test("a limit that is only assumed widens the range down to what is known, with a warning", async () => {
  const limits = { max_num_seqs: { source: "assumed", value: 8, at_least: 2 } };
  const guessed = await searched({ limits });
  assert.ok(guessed.answer > 760 && guessed.low < 200 && guessed.low > 170, `${guessed.low}`);
  assert.ok(guessed.high > 3000);
  assert.deepEqual(guessed.assumed, ["--max-num-seqs"]);
  assert.match(guessed.said, /only assumes.*--max-num-seqs 2/);
  const told = await searched({ limits }, { maxNumSeqs: 8 });
  assert.deepEqual([told.assumed, told.said, told.bottleneck.limit], [[], "", "max_num_seqs"]);
  assert.ok(told.low < 800 && told.high > 800 && told.high / told.low < 1.25);
  const edited = await searched({
    limits: { max_num_seqs: { ...limits.max_num_seqs, value: 256 } },
  });
  assert.deepEqual(edited.assumed, []);
});

Deno.test("a poor fit widens the range by its error, and is repeated with the profile's caveats", async () => {
  const poor = await searched({ fit: fitWith(0.25) });
  assert.ok(
    Math.abs(poor.low / 640 - 1) < 0.03 && Math.abs(poor.high / 1000 - 1) < 0.03,
    `${poor.low} to ${poor.high}`,
  );
  assert.match(poor.said, /the fit is poor.*25 %/);
  assert.equal(
    (await searched({ caveats: ["load went unrecorded"] })).said,
    "the profile: load went unrecorded",
  );
});

Deno.test("a cell that does not fit is marked, fails a gate, and lets the rest run", async () => {
  const grid = [1, 4].map((tp) => ({
    settings: { tp: `${tp}` },
    simulator: () => simulatorConfig({ model: "llama-3.1-70b", tp }),
  }));
  const { results, warnings } = await sweep(TRACE, { grid });
  assert.deepEqual(results.map(({ status }) => status), ["does_not_fit", "measured"]);
  assert.match(warnings[0], /^tp=1: .*does not fit/);
  assert.deepEqual(failuresOf(results, [parseCondition("completed_requests==50")]), [
    "tp=1: --assert 'completed_requests==50' failed: completed_requests has no value",
  ]);
});

Deno.test("an answer at the end of its range passes no upper bound", () => {
  const cell = { settings: {}, status: "at_limit", answer: 2, points: [] };
  const count = (text) => failuresOf([cell], [parseCondition(text)]).length;
  assert.deepEqual(["answer>=2", "answer<5"].map(count), [0, 1]);
});

Deno.test("a point fails on requests that cannot be judged, and on a rate that was not sent", () => {
  const point = {
    queue: "steady",
    slo_attainment: 1,
    slo_attainment_floor: 1,
    class_attainment: {},
  };
  assert.equal(shortfallOf(point, 0.99), null);
  const unjudged = { ...point, slo_attainment_floor: 0.5, slo_unjudged_requests: 5 };
  assert.match(shortfallOf(unjudged, 0.99), /^5 requests cannot be judged/);
  assert.equal(
    shortfallOf({ ...point, sent_share: 0.8 }, 0.99),
    "the client sent only 80 % of that rate",
  );
});

Deno.test("a live point's random arrivals keep exactly its rate, whatever the seed", () => {
  const workload = new Workload(TRACE);
  for (const seed of [1, 2, 3]) {
    const traffic = { kind: "rate", rate: 3, arrival: { kind: "poisson" } };
    const scenario = withExactRate(workload, { ...DEFAULT_SCENARIO, seed, traffic }, 20e6);
    assert.equal(scenario.numSessions, 60);
    assert.ok(Math.abs(makePacer(workload, scenario).dueUs(60, 0) - 20e6) <= 1);
  }
});
