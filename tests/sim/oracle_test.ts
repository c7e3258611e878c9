import assert from "node:assert/strict";
import fc from "fast-check";
import { anyOptions, anyTrace, listenTo, simulate, traceOf } from "../helpers.ts";
import { oracle } from "./oracle.ts";

const FIELDS = [
  "id",
  "fate",
  "instance",
  "sentUs",
  "queuedUs",
  "cachedTokens",
  "firstTokenUs",
  "generatedTokens",
  "lastTokenUs",
  "endUs",
];
const pick = (request) => Object.fromEntries(FIELDS.map((field) => [field, request[field]]));

/** Returns how often the oracle preempted and evicted. */
function assertEqualsOracle(trace, options) {
  const fast = simulate(trace, options);
  const plain = oracle(fast.engine.workload, fast.engine.scenario, fast.simulation.config);
  const { requests } = listenTo(plain.engine);
  plain.run();
  assert.deepEqual(fast.requests.map(pick), requests.toSorted((a, b) => a.id - b.id).map(pick));

  const gapsUs = requests.filter((request) => request.fate === "completed")
    .flatMap(({ targetState: { tokenTimesUs: us } }) => us.slice(1).map((at, i) => at - us[i]));
  const { itlUs } = fast.simulation.outcomes;
  assert.equal(itlUs.count, gapsUs.length);
  assert.equal(itlUs.mean, gapsUs.reduce((sum, gap) => sum + gap, 0) / gapsUs.length);

  const total = (count) => plain.instances.reduce((sum, instance) => sum + count(instance), 0);
  assert.equal(fast.simulation.cluster.preemptions, total((one) => one.preemptions));
  for (const { batch: { cache } } of fast.simulation.cluster.instances) {
    assert.deepEqual([cache.available, cache.audit()], [cache.totalBlocks, cache.totalBlocks]);
  }
  return {
    preemptions: total((one) => one.preemptions),
    evictions: total((one) => one.cache.evictions),
  };
}

Deno.test("the fast simulator equals the plain oracle, and gives back every block", () => {
  const seen = { preempted: 0, evicted: 0 };
  const property = fc.property(anyTrace, anyOptions, (trace, options) => {
    const { preemptions, evictions } = assertEqualsOracle(trace, options);
    if (preemptions > 0) seen.preempted++;
    if (evictions > 0) seen.evicted++;
  });
  fc.assert(property, { seed: 1, numRuns: Number(Deno.env.get("ORACLE_RUNS") ?? 1000) });
  assert.ok(seen.preempted > 100 && seen.evicted > 300, JSON.stringify(seen));
});

Deno.test("token gaps stay right when replies and preemptions span thousands of steps", () => {
  const trace = traceOf(Array.from({ length: 6 }, (_, at) => ({
    arrivalUs: at * 400_000,
    outputTokens: 2600 - at * 100,
    deadlineUs: at === 2 ? 3_000_000 : 0,
  })));
  const { preemptions } = assertEqualsOracle(trace, {
    simulator: { blockTokens: 256, kvBlocks: 16 },
  });
  assert.ok(preemptions > 0);
});
