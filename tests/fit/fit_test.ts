import assert from "node:assert/strict";
import { fit } from "../../src/fit/fit.ts";
import { peakOccupancy } from "../../src/fit/occupancy.ts";
import { cautionsOf, profileOf } from "../../src/fit/outcome.ts";
import { Sample } from "../../src/fit/sample.ts";
import { observedRun } from "../../src/fit/observed.ts";
import { simulatorConfig, UNLIMITED } from "../../src/sim/config.ts";
import { traceOf } from "../helpers.ts";
import { observations, served, traffic } from "./observations.ts";

const START = simulatorConfig(UNLIMITED);
const runOf = (rows, header) => observedRun(traceOf(rows, header));

/** The errors of a fitted server against the true one, in mean latency and in median TTFT. */
function errorsAt(speed, rows, fitted, truth) {
  const [got, was] = [fitted, simulatorConfig(truth).instance].map((instance) => {
    const requests = served(rows, instance, speed);
    const waits = requests.map((r) => r.firstTokenUs - r.sentUs).sort((a, b) => a - b);
    const total = requests.reduce((sum, r) => sum + r.endUs - r.sentUs, 0);
    return { total, wait: waits[waits.length >> 1] };
  });
  return { e2e: Math.abs(got.total / was.total - 1), ttft: Math.abs(got.wait / was.wait - 1) };
}

for (
  const [name, truth, perSec] of [
    ["a dense model", { model: "qwen3-14b", hardware: "A100-80" }, 1.5],
    ["a model with experts", { model: "mixtral-8x7b", tp: 2 }, 2],
    ["BLIS's model", { latencyModel: "trained-physics" }, 20],
  ]
) {
  Deno.test(`fitted on noisy times of ${name}, unnamed, it predicts twice the load`, async () => {
    const rows = traffic(800, perSec);
    const run = runOf(observations(rows, truth));
    const { instance, simulations } = await fit([run], START, ["asyncScheduling", "model"]);
    const { e2e, ttft } = errorsAt(2, rows, instance, truth);
    assert.ok(e2e < 0.02 && ttft < 0.05, `${e2e}, ${ttft}`);
    assert.ok(errorsAt(2, rows, START.instance, truth).e2e > 0.1);
    assert.equal(instance.asyncScheduling, truth.latencyModel === undefined);
    assert.ok(Object.values(instance.latency).every((value) => !(value < 0)));
    assert.ok(simulations < 1000);
  });
}

Deno.test("a limit that the trace presses on is found, and one that it does not is not", async () => {
  const rows = traffic(200, 30);
  const fitted = (truth) =>
    fit([runOf(observations(rows, truth, 0.01))], START, ["kvBlocks", "maxNumSeqs"]);
  const cramped = await fitted({ kvBlocks: 900 });
  assert.deepEqual(cramped.found, ["kvBlocks"]);
  assert.ok(Math.abs(cramped.instance.kvBlocks / 900 - 1) < 0.05, `${cramped.instance.kvBlocks}`);
  const narrow = await fitted({ maxNumSeqs: 12 });
  assert.deepEqual(narrow.found, ["maxNumSeqs"]);
  assert.ok(Math.abs(narrow.instance.maxNumSeqs - 12) <= 2, `${narrow.instance.maxNumSeqs}`);
  assert.deepEqual((await fitted({})).found, []);
});

Deno.test("a cache that fills only once is sized from the few waits, or is warned of", async () => {
  const calm = traffic(400, 4, { reply: 40, spread: 0.2 });
  const burst = (row, at) =>
    at >= 200 && at < 218 ? { ...row, inputTokens: 4000, outputTokens: 500 } : row;
  const runs = [runOf(observations(calm.map(burst), { kvBlocks: 3000 }))];
  const { instance, found } = await fit(runs, START, ["kvBlocks"]);
  assert.deepEqual(found, ["kvBlocks"]);
  assert.ok(Math.abs(instance.kvBlocks / 3000 - 1) < 0.05, `${instance.kvBlocks}`);
  const told = simulatorConfig({ kvBlocks: 9000 });
  const profile = profileOf(await fit(runs, told, []), runs, told, {});
  assert.match(cautionsOf(profile).join(), /as if the KV cache had about \d+ blocks, not 9000/);
});

Deno.test("a long way to the server is told apart from slow prompts", async () => {
  const seen = observations(traffic(200, 3), { alphas: [2e6, 0, 0] }, 0.002);
  const { latency } = (await fit([runOf(seen)], START, ["model"])).instance;
  assert.ok(Math.abs(latency.joinUs / 2e6 - 1) < 0.01, `${latency.joinUs}`);
});

Deno.test("stalls in one request of ten do not move the fit", async () => {
  const truth = { hardware: "A100-80" };
  const rows = traffic(400, 3);
  const seen = observations(rows, truth)
    .map((row, at) =>
      at % 10
        ? row
        : { ...row, firstChunkUs: row.firstChunkUs + 2e6, lastChunkUs: row.lastChunkUs + 5e6 }
    );
  const { instance, found } = await fit([runOf(seen)], START, ["kvBlocks"]);
  assert.ok(errorsAt(1, rows, instance, truth).e2e < 0.02);
  assert.deepEqual(found, []);
});

Deno.test("replies that were not streamed are fitted on their whole time, with a warning", async () => {
  const truth = { hardware: "A100-80" };
  const rows = traffic(300, 3);
  const seen = observations(rows, truth)
    .map((row) => ({ ...row, streaming: 0, firstChunkUs: row.lastChunkUs - 50 }));
  const runs = [runOf(seen)];
  const result = await fit(runs, START, []);
  assert.ok(errorsAt(1, rows, result.instance, truth).e2e < 0.02);
  assert.match(cautionsOf(profileOf(result, runs, START, {})).join(), /record with streaming/);
});

Deno.test("requests that never overlap and never vary cannot determine a batch's costs", async () => {
  const rows = Array.from({ length: 60 }, (_, at) => ({ arrivalUs: at * 1e6, inputTokens: 100 }))
    .map((row) => ({ ...row, outputTokens: 20 }));
  const runs = [runOf(observations(rows, {}))];
  const result = await fit(runs, START, ["model"]);
  const cautions = cautionsOf(profileOf(result, runs, START, {})).join("\n");
  assert.match(cautions, /cannot determine .*per_decode_us.*per_attention_us/);
  assert.match(cautions, /KV cache never filled/);
  assert.doesNotMatch(cautions, /per_step_us|poor/);
  // The usual values keep it sane where it has seen nothing.
  assert.ok(errorsAt(1, traffic(200, 5), result.instance, {}).e2e < 0.25);
});

Deno.test("times that no server explains are called a poor fit", async () => {
  const seen = observations(traffic(100, 3, { reply: 20 }), {})
    .map((row, at) => ({ ...row, lastChunkUs: row.lastChunkUs + at * 7919 % 13 * 3e5 }));
  const runs = [runOf(seen)];
  const profile = profileOf(await fit(runs, START, []), runs, START, {});
  assert.match(cautionsOf(profile)[0], /the fit is poor/);
});

Deno.test("held-out requests are never fitted, and a removed warm-up discounts the start", () => {
  const seen = observations(traffic(60, 20), {});
  const whole = new Sample([runOf(seen)]);
  assert.equal(whole.heldOut.length, 12);
  assert.equal(new Set([...whole.fitted, ...whole.heldOut]).size, 60);
  assert.equal(whole.fitted.length, 48);
  const cut = new Sample([runOf(seen.slice(10), { warm_up_requests: 10 })]);
  assert.ok(cut.requests[0].id > 20);
  assert.equal(cut.requests.at(-1).id, 59);
  assert.equal(cut.discounted.edges, 50 - cut.requests.length);
});

Deno.test("a prompt answered sooner than it can be computed takes its neighbours out", () => {
  const seen = observations(traffic(100, 5, { prompt: 4000, spread: 0 }), {}, 0);
  const discounted = (rows) => {
    const sample = new Sample([runOf(rows)]);
    sample.discountHiddenHits(START);
    return sample;
  };
  assert.equal(discounted(seen).hiddenHits, 0);
  const sample = discounted(seen.with(30, { ...seen[30], firstChunkUs: seen[30].sendUs + 20_000 }));
  const ids = sample.fitted.map((at) => sample.requests[at].id);
  assert.equal(sample.hiddenHits, 1);
  assert.deepEqual([29, 30, 31].map((id) => ids.includes(id)), [false, false, true]);
});

Deno.test("the peak counts prompts, and replies as far as they had come", () => {
  const reply = { ttftUs: 10, e2eUs: 110, promptTokens: 1000, outputTokens: 100 };
  const requests = [0, 50, 500].map((sentUs) => ({ ...reply, sentUs }));
  assert.deepEqual(peakOccupancy(requests), { requests: 2, tokens: 2150 });
});

Deno.test("too few requests, and limits that the trace broke, are refused", async () => {
  const seen = observations(traffic(30, 3), {});
  await assert.rejects(fit([runOf(seen.slice(0, 19))], START, []), /at least 20 .* there are 19/);
  const short = simulatorConfig({ maxModelLength: 300 });
  await assert.rejects(fit([runOf(seen)], short, []), /completed with \d+ tokens.*--max-model-len/);
});
