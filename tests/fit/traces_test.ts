import assert from "node:assert/strict";
import { excerptOf } from "../../src/fit/excerpt.ts";
import { fitTraces } from "../../src/fit/fit_traces.ts";
import { observedRun } from "../../src/fit/observed.ts";
import { firstHypothesis } from "../../src/fit/parameters.ts";
import { profiledConfig } from "../../src/fit/profiled.ts";
import { Sample } from "../../src/fit/sample.ts";
import { Search } from "../../src/fit/search.ts";
import { DEFAULT_ROUTING } from "../../src/routing/policies.ts";
import { simulatorConfig } from "../../src/sim/config.ts";
import { traceOf } from "../helpers.ts";
import { observations, traffic } from "./observations.ts";

const KNOWN = { model: "llama-3.1-8b", hardware: "H100", kvBlocks: 9000, asyncScheduling: true };

Deno.test("a delay before the queue moves every first token alike, and no router's choice", async () => {
  const routing = { ...DEFAULT_ROUTING, policy: "weighted" };
  const cluster = simulatorConfig({ instances: 4, routing });
  const sample = new Sample([observedRun(traceOf(observations(traffic(200, 40), {})))]);
  const search = new Search(sample, cluster, () => {});
  const { guess } = firstHypothesis(cluster.instance, true);
  const near = await search.predict(guess);
  const far = await search.predict({ ...guess, joinUs: guess.joinUs + 23_000 });
  for (const key of ["ttftUs", "e2eUs"]) {
    assert.deepEqual(far[key], near[key].map((us) => us + 23_000));
  }
});

Deno.test("a profile says which limits it found and which it assumes, and keeps its traces' caveats", async () => {
  const seen = observations(
    traffic(150, 3, { prompt: 2000, reply: 30 }),
    { maxBatchedTokens: 256 },
    0.01,
  );
  const trace = traceOf(seen, { notes: { caveats: ["3 calls went unrecorded"] } });
  const profile = await fitTraces([trace], { simulator: KNOWN });
  const { max_num_seqs: batch, ...others } = profile.limits;
  assert.deepEqual(others, {
    max_num_batched_tokens: { source: "measured", value: 256 },
    total_kv_blocks: { source: "given", value: 9000 },
  });
  assert.ok(batch.source === "assumed" && batch.at_least < 20, `${batch.at_least}`);
  const warnings = [];
  profiledConfig(profile, {}, { warn: (message) => warnings.push(message) });
  assert.match(warnings.join(), /^the profile: of a trace .* 3 calls went unrecorded$/);
});

Deno.test("a fit takes the acceptance length that a live run measured", async () => {
  const speculation = { drafts: 3, acceptanceLength: 2.5 };
  const notes = { acceptance_length: 2.5, speculative_tokens: 3 };
  const trace = traceOf(observations(traffic(100, 3), { speculation }, 0.01), { notes });
  const profile = await fitTraces([trace], { simulator: { ...KNOWN, maxBatchedTokens: 8192 } });
  assert.deepEqual(profiledConfig(profile).instance.speculation, speculation);
  const { perStepUs } = simulatorConfig({ speculation }).instance.latency;
  assert.ok(Math.abs(profile.latency.per_step_us / perStepUs - 1) < 0.15);
});

Deno.test("streams that came whole, and recordings laid over each other, are not learned from", async () => {
  const seen = observations(traffic(40, 3), {});
  const whole = (row) => ({ ...row, firstChunkUs: row.lastChunkUs - 300 });
  await assert.rejects(fitTraces([traceOf(seen.map(whole))]), /streams were buffered/);
  await assert.rejects(
    fitTraces([traceOf(seen, { notes: { buffered_requests: 30 } })]),
    /buffered/,
  );
  await assert.rejects(fitTraces([traceOf(seen, { notes: { overlaid: true } })]), /laid over/);
  const { buffered, requests } = observedRun(traceOf(seen.with(3, whole(seen[3]))));
  assert.deepEqual([buffered, requests[3].ttftUs], [1, -1]);
});

Deno.test("a server that reports no cache hit is not blamed for hidden ones", () => {
  const seen = observations(traffic(60, 5, { prompt: 4000, spread: 0 }), {}, 0);
  const hitsIf = (cachedTokens) => {
    const quick = { ...seen[30], firstChunkUs: seen[30].sendUs + 20_000, cachedTokens };
    const sample = new Sample([observedRun(traceOf(seen.with(30, quick)))]);
    sample.discountHiddenHits(simulatorConfig());
    return sample.hiddenHits;
  };
  assert.deepEqual([0, 3968].map(hitsIf), [0, 1]);
});

Deno.test("an excerpt holds a trace's busiest stretch, with the requests around those it compares", () => {
  const rows = traffic(3000, 10, { reply: 30 })
    .map((row, at) => at >= 1900 && at < 1930 ? { ...row, outputTokens: 600 } : row);
  const run = observedRun(traceOf(observations(rows, {})));
  const { trace: { table }, compared } = excerptOf(run, 400);
  const ids = new Set(Array.from({ length: table.length }, (_, at) => table.record(at).requestId));
  assert.ok(compared.has(1930) && ids.has(1900) && ids.size < 600, `${ids.size}`);
  for (const id of compared) {
    assert.ok(ids.has(id - 1) || run.requests[id].sentUs - run.requests[id - 1].sentUs > 2e5);
  }
  assert.equal(excerptOf(run, 2500), undefined);
});
