import assert from "node:assert/strict";
import { plan } from "../../../src/search/plan/plan.ts";
import { paretoFront, ranked } from "../../../src/search/plan/result.ts";
import { localBench } from "../../../src/search/sweep/run.ts";
import { FLAT_LATENCY, traceOf } from "../../helpers.ts";

const slo = (all) => ({ all, byClass: [] });
const fixedRate = (rate) => ({
  traffic: { kind: "rate", rate, arrival: { kind: "fixed" } },
  numSessions: 400,
});

/** A request takes 100 ms and an instance holds one, so each serves 10 a second on any GPU. */
const TRACE = traceOf([{ outputTokens: 100 }]);
const ONE_AT_A_TIME = {
  simulator: { latency: FLAT_LATENCY, asyncScheduling: false, maxNumSeqs: 1, tp: 1 },
  slos: slo({ ttft: 20_000 }),
  scenario: fixedRate(45),
};

Deno.test("a plan has the fewest GPUs that carry the load, and its range at the simulator's error", async () => {
  const { plans: [best] } = await plan(TRACE, ONE_AT_A_TIME);
  assert.deepEqual([best.gpus, best.cost_per_hour, best.slo_attainment], [5, null, 1]);
  const busy = [4.5 / (1 + best.error), 4.5 * (1 + best.error)];
  assert.deepEqual([best.gpus_low, best.gpus_high], busy.map(Math.ceil));
});

Deno.test("prices rank the types of GPU, and headroom raises the load but not the tokens sold", async () => {
  const { plans } = await plan(TRACE, {
    ...ONE_AT_A_TIME,
    prices: { h100: 4, L40S: 1 },
    headroom: 0.5,
  });
  assert.deepEqual(
    plans.map((plan) => [plan.rank, plan.hardware, plan.gpus, plan.cost_per_hour, plan.load]),
    [[1, "L40S", 7, 7, 45], [2, "H100", 7, 28, 45]],
  );
  const perMillion = 7 / 3600 / 4500 * 1e6;
  assert.ok(Math.abs(plans[0].cost_per_million_tokens / perMillion - 1) < 0.03);
  assert.match(plans[0].flags.join(" "), /--session-rate 67.5/);
});

Deno.test("on a given number of GPUs, a plan has the highest load", async () => {
  const { plans: [best] } = await plan(TRACE, { ...ONE_AT_A_TIME, maxGpus: 3 });
  assert.equal(best.gpus, 3);
  assert.ok(best.load > 29.3 && best.load < 30.1, String(best.load));
  assert.ok(best.load_low < best.load && best.load < best.load_high);
});

Deno.test("without a plan, the result names the limit that an idle server misses, or the flags", async () => {
  const reasonOf = async (options) => {
    const { plans, unmet, warnings } = await plan(TRACE, { ...ONE_AT_A_TIME, ...options });
    assert.deepEqual([plans, warnings.length], [[], 1]);
    return unmet[0].reason;
  };
  const slos = slo({ ttft: 20_000, itl: 500 });
  assert.match(
    await reasonOf({ slos }),
    /idle server of 1 GPU, 100 % of requests miss --slo-itl \([^)]*\)$/,
  );
  const simulator = { ...ONE_AT_A_TIME.simulator, instances: 2 };
  assert.match(await reasonOf({ simulator }), /idle server meets the SLO, but .* fixed/);
  assert.match(await reasonOf({ simulator: { model: "llama-3.1-70b", tp: 1 } }), /70b/i);
});

Deno.test("the order in which runs end changes nothing", async () => {
  const chats = Array.from({ length: 60 }, (_, at) => (
    { sessionId: `s${at % 20}`, round: Math.floor(at / 20), inputTokens: 3000, outputTokens: 20 }
  ));
  const trace = traceOf(chats, { session_context_growth: "accumulate" });
  const planWith = (waitMs) => {
    const bench = localBench(trace);
    let calls = 0;
    const measure = async (job) => {
      await new Promise((resolve) => setTimeout(resolve, waitMs(calls++)));
      return bench.measure(job);
    };
    return plan(trace, {
      hardware: ["H100", "L40S"],
      sessions: { mode: "closed-loop", thinkTimeUs: 1e6 },
      scenario: {
        traffic: { kind: "rate", rate: 8, arrival: { kind: "poisson" } },
        numSessions: 80,
      },
      slos: slo({ ttft: 900_000 }),
      bench: { ...bench, measure },
    });
  };
  const inTurn = await planWith(() => 0);
  assert.ok(inTurn.plans[0].gpus > 1);
  assert.deepEqual(await planWith((call) => call * 7 % 5), inTurn);
});

Deno.test("plans within the error of a cheaper one tie with it, and the front drops those that are beaten", () => {
  const plans = ranked(
    [[13, 1], [10, 5], [11.5, 3], [10.9, 6]].map(([cost_per_hour, ms]) => ({
      cost_per_hour,
      ms,
      error: 0.1,
    })),
    false,
  );
  assert.deepEqual(plans.map(({ rank }) => rank), [1, 1, 3, 4]);
  assert.deepEqual(paretoFront(plans, false, ({ ms }) => ms).map(({ ms }) => ms), [5, 3, 1]);
});

Deno.test("pools and offload are chosen where they save GPUs, and only there", async () => {
  const planOf = async (records, options) => (await plan(traceOf(records), options)).plans[0];
  const atRate = (rate, numSessions) => ({
    traffic: { kind: "rate", rate, arrival: { kind: "poisson" } },
    numSessions,
  });
  const simulator = { tp: 1, maxBatchedTokens: 16384 };
  // Long prompts hold up short replies.
  const pooled = await planOf([{ inputTokens: 12_000, outputTokens: 10 }], {
    ...{ simulator, scenario: atRate(4, 200), slos: slo({ ttft: 5e6, itl: 15_000 }) },
  });
  assert.ok(pooled.prefill.num_instances > 0);
  assert.match(pooled.prefill_vllm_args, /NixlConnector/);
  // Ten prefixes come round, and the GPU holds two.
  const prefixes = Array.from(
    { length: 100 },
    (_, at) => ({ prefixGroup: `g${at % 10}`, prefixTokens: 8000 }),
  );
  const offloadOf = async (kvBlocks) => {
    const options = {
      simulator: { ...simulator, kvBlocks },
      scenario: atRate(6, 300),
      slos: slo({ ttft: 3e6 }),
    };
    const { gpus, choices } = await planOf(prefixes, options);
    return [gpus, choices["kv-offloading-size"]];
  };
  assert.deepEqual([await offloadOf(1200), await offloadOf(12_000)], [[1, 128], [1, undefined]]);
});

Deno.test("a duration sets how many sessions a run has, and cuts none", async () => {
  const scenario = { traffic: ONE_AT_A_TIME.scenario.traffic, horizonUs: 4e6, endless: true };
  const { plans: [best] } = await plan(TRACE, { ...ONE_AT_A_TIME, scenario });
  assert.deepEqual([best.gpus, best.completed_requests, best.flags.at(-1)], [5, 180, "180"]);
});
