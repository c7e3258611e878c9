import assert from "node:assert/strict";
import { join } from "node:path";
import { InputError, loadTrace, plan, simulate, simulateAsync } from "../src/index.ts";
import { replayJson, ROOT } from "./e2e/binary.ts";

const CHAT = join(ROOT, "traces/chat.csv");
const SINGLE = join(ROOT, "traces/single.csv");

Deno.test("the library gives the command line's summary and results", async () => {
  const run = simulate(await loadTrace(CHAT), {
    sessions: { mode: "closed-loop" },
    scenario: { traffic: { kind: "recorded", speed: 4 } },
    simulator: { hardware: "A100-80", instances: 2 },
  });
  const flags = "--session-mode closed-loop --speed 4 --hardware A100-80 --num-instances 2";
  const args = [CHAT, ...flags.split(" ")];
  const summary = run.summarize({ ttft: 50_000 });
  assert.deepEqual(summary, replayJson([...args, "--slo-ttft", "50ms"]));
  assert.deepEqual(run.results(), replayJson([...args, "--results-path", "-"]));
});

Deno.test("the library refuses options that would hang a run or be ignored", async () => {
  const trace = await loadTrace(CHAT);
  for (
    const options of [
      { scenario: { traffic: { kind: "recorded", speed: 0 } } },
      { scenario: { numSessions: Infinity } },
      { simulator: { maxNumSeqs: NaN } },
      { simulator: { model: "no such model" } },
      { sessions: { mode: "closed_loop" } },
    ]
  ) assert.throws(() => simulate(trace, options), InputError);
  await assert.rejects(loadTrace("absent.csv"), InputError);
});

Deno.test("the library routes as the command line does, and its run's trace replays", async () => {
  const simulator = { instances: 3, routing: { policy: "session-affinity" } };
  const run = simulate(await loadTrace(CHAT), { simulator });
  const printed = replayJson([CHAT, "--num-instances", 3, "--routing-policy", "session-affinity"]);
  assert.deepEqual(run.summarize(), printed);
  assert.equal(simulate(run.trace(), { simulator }).summarize().e2e_mean_ms, printed.e2e_mean_ms);
});

Deno.test("a signal stops a simulation, which keeps what had ended", async () => {
  const run = await simulateAsync(await loadTrace(CHAT), {
    scenario: { numSessions: 3e5 },
    signal: AbortSignal.timeout(1),
  });
  const { stop_reason, not_started_requests, total_requests, warnings } = run.summarize();
  assert.deepEqual([stop_reason, total_requests], ["an abort signal", 1.5e6]);
  assert.ok(not_started_requests > 0);
  assert.match(warnings.join(), /cut short by an abort signal/);
});

Deno.test("the library plans as the command line does", async () => {
  const options = {
    slo: { ttft: 200_000 },
    simulator: { tp: 1, maxNumSeqs: 64 },
    prices: { L40S: 1 },
  };
  const trace = await loadTrace(SINGLE);
  const flags = "--slo-ttft 200ms --tp 1 --max-num-seqs 64 --gpu-price L40S=1".split(" ");
  const figures = ({ plans }) => plans.map(({ flags: _, ...figures }) => figures);
  const printed = figures(replayJson(["plan", SINGLE, ...flags]));
  assert.ok(printed.length > 0);
  assert.deepEqual(figures(await plan(trace, options)), printed);
  await assert.rejects(plan(trace, { ...options, signal: AbortSignal.timeout(1) }), {
    name: "TimeoutError",
  });
});
