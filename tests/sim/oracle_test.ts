import assert from "node:assert/strict";
import fc from "fast-check";
import { anyOptions, anyTrace, listenTo, simulate, traceOf } from "../helpers.ts";
import { anyFleet, PARTS } from "./any_fleet.ts";
import { PlainFleet } from "./oracle.ts";

const RUNS = Number(Deno.env.get("ORACLE_RUNS") ?? 150);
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
const sum = (items, amount) => items.reduce((total, item) => total + amount(item), 0);

/** Also checks that every block is given back. Returns what the run went through. */
function assertEqualsOracle(trace, options) {
  const fast = simulate(trace, options);
  const { fleet } = fast.simulation.cluster;
  const plain = new PlainFleet(fast.engine.workload, fast.engine.scenario, fast.simulation.config);
  const { requests } = listenTo(plain.engine);
  plain.run();
  assert.deepEqual(fast.requests.map(pick), requests.toSorted((a, b) => a.id - b.id).map(pick));

  const timesUs = requests.filter((request) => request.fate === "completed")
    .map(({ targetState }) => targetState.job.tokenTimesUs);
  const { itlUs } = fast.simulation.outcomes;
  assert.equal(itlUs.count, sum(timesUs, (us) => us.length - 1));
  const decodeUs = sum(timesUs, (us) => us.at(-1) - us[0]);
  assert.ok(itlUs.count === 0 || Math.abs(itlUs.mean * itlUs.count - decodeUs) < 1e-3);

  assert.equal(fleet.preemptions, sum(plain.ranks, (rank) => rank.preemptions));
  assert.ok(fleet.servers.inFlight.every((load) => load === 0));
  for (
    const cache of fleet.ranks.flatMap(({ batch }) => [batch.cache, batch.tier?.store ?? []].flat())
  ) {
    assert.deepEqual([cache.available, cache.audit()], [cache.totalBlocks, cache.totalBlocks]);
  }
  return {
    preempted: fleet.preemptions,
    evicted: sum(plain.ranks, (rank) => rank.cache.evictions),
    timedOut: requests.filter((request) => request.fate === "timed_out").length,
    loaded: sum(fleet.ranks, (rank) => rank.batch.tier?.loads ?? 0),
    transferred: fleet.pools?.transfers ?? 0,
    held: fleet.gateway?.queuedUs ?? 0,
    rejected: fleet.gateway?.rejected.size ?? 0,
  };
}

/** `events` must each occur in a twentieth of the runs, or the property would prove little. */
function holdsWith(parts, events, numRuns = RUNS) {
  const seen = Object.fromEntries(events.map((event) => [event, 0]));
  const property = fc.property(anyFleet(anyTrace, anyOptions, parts), ([trace, options]) => {
    const counts = assertEqualsOracle(trace, options);
    for (const event of events) if (counts[event] > 0) seen[event]++;
  });
  fc.assert(property, { seed: Number(Deno.env.get("ORACLE_SEED") ?? 1), numRuns });
  assert.ok(Object.values(seen).every((runs) => runs >= numRuns / 20), JSON.stringify(seen));
}

Deno.test("plain instances equal the oracle, and give back every block", () => {
  holdsWith(["rules"], ["preempted", "evicted", "timedOut"], 2 * RUNS);
});

Deno.test("windows, chunks and linear states equal the oracle", () => {
  holdsWith(["rules", "layers"], ["preempted", "evicted"]);
});

Deno.test("speculation equals the oracle", () => {
  holdsWith(["rules", "speculation"], ["preempted", "evicted"]);
});

Deno.test("data-parallel ranks equal the oracle", () => {
  holdsWith(["rules", "ranks"], ["evicted", "timedOut"]);
});

Deno.test("offload equals the oracle, and both tiers give back every block", () => {
  holdsWith(["rules", "offload"], ["loaded", "timedOut"]);
});

Deno.test("pools equal the oracle, and no block stays pinned", () => {
  holdsWith(["rules", "pools"], ["transferred", "timedOut"]);
});

Deno.test("every scorer picks as if it had asked every instance, fresh or stale", () => {
  holdsWith(["scorers"], ["evicted"]);
});

Deno.test("the gateway equals one that skips no tick", () => {
  holdsWith(["gateway", "scorers"], ["held", "rejected", "timedOut"]);
});

Deno.test("any mix of the parts equals the oracle", () => {
  holdsWith(fc.subarray(Object.keys(PARTS)), ["transferred", "rejected", "timedOut"], 2 * RUNS);
});

Deno.test("token gaps stay right when replies and preemptions span thousands of steps", () => {
  const trace = traceOf(Array.from({ length: 6 }, (_, at) => ({
    arrivalUs: at * 400_000,
    outputTokens: 2600 - at * 100,
    deadlineUs: at === 2 ? 3_000_000 : 0,
  })));
  for (const speculation of [undefined, { drafts: 2, acceptanceLength: 1.75 }]) {
    const simulator = { blockTokens: 256, kvBlocks: 16, speculation };
    assert.ok(assertEqualsOracle(trace, { simulator }).preempted > 0);
  }
});
