import assert from "node:assert/strict";
import fc from "fast-check";
import { InputError } from "../../src/errors.ts";
import { fill, range, rig } from "./rig.ts";

const merge = (older, newer) => older + newer;

for (
  const [policy, overflow, delivered] of [
    ["block", "blocked", [1, 2]],
    ["drop", "dropped", [1, 2]],
    ["latest", "replaced", [4, 8]],
    ["coalesce", "coalesced", [1, 14]],
  ]
) {
  Deno.test(`a full edge with the ${policy} policy answers "${overflow}"`, async () => {
    const { clock, pipeline, lane } = rig();
    const seen = [];
    const { output } = lane("edge", { policy, capacity: 2, merge }, (value) => seen.push(value));
    pipeline.run();
    const results = [1, 2, 4, 8].map((value) => output.put(value));
    assert.deepEqual(results, ["queued", "queued", overflow, overflow]);
    await clock.advance();
    assert.deepEqual(seen, delivered);
    const [stats] = pipeline.stats().edges;
    assert.deepEqual([stats[overflow], stats.delivered, stats.peak_depth], [2, 2, 2]);
  });
}

Deno.test("a blocked producer is woken when its consumer has read, and not before", async () => {
  const { clock, pipeline, lane } = rig();
  const inlet = lane("slow", { capacity: 2 }, () => clock.sleep(100));
  pipeline.run();
  fill(inlet, 4);
  await clock.advance(99);
  assert.ok(inlet.blocked);
  await clock.advance(1);
  assert.ok(!inlet.blocked);
});

Deno.test("a larger capacity wakes a blocked producer", async () => {
  const { clock, pipeline, lane } = rig();
  const inlet = lane("stuck", { capacity: 1 }, () => new Promise(() => {}));
  pipeline.run();
  fill(inlet, 5);
  await clock.advance();
  assert.ok(inlet.blocked);
  pipeline.tune("stuck", { capacity: 4 });
  await clock.advance();
  assert.ok(!inlet.blocked);
});

Deno.test("a smaller capacity loses nothing, whatever the policy", async () => {
  for (const policy of ["block", "drop", "latest", "coalesce"]) {
    const { clock, pipeline, lane } = rig();
    const seen = [];
    fill(lane("edge", { policy, capacity: 9, merge }, (value) => seen.push(value)), 9);
    pipeline.run();
    pipeline.tune("edge", { capacity: 1 });
    await clock.advance();
    assert.deepEqual(seen, range(9));
  }
});

Deno.test("a bad change is refused whole, with its cause", () => {
  const { pipeline, lane } = rig();
  lane("edge", { capacity: 5 }, () => {});
  const before = pipeline.stats();
  const refused = (id, tuning, cause) =>
    assert.throws(() => pipeline.tune(id, tuning), { name: InputError.name, message: cause });
  for (const capacity of [0, -1, 1.5, NaN, Infinity, 1e6 + 1, "3", null]) {
    refused("edge", { priority: "high", capacity }, /capacity must be a whole number/);
  }
  refused("edge", { priority: "urgent", capacity: 9 }, /one of control, high, normal/);
  refused("egde", { capacity: 9 }, /no edge "egde"; there are edge/);
  assert.deepEqual(pipeline.stats(), before);
});

Deno.test("blocking and coalescing edges deliver everything in order, however tuned", async () => {
  const step = fc.record({
    puts: fc.nat(20),
    capacity: fc.integer({ min: 1, max: 8 }),
    ms: fc.nat(9),
  });
  const policies = fc.constantFrom("block", "coalesce");
  const property = fc.asyncProperty(policies, fc.array(step), async (policy, steps) => {
    const { clock, pipeline, lane } = rig({ batch: 3 });
    const seen = [];
    const edge = { policy, merge: (older, newer) => [...older, ...newer] };
    const inlet = lane("edge", edge, (values) => (seen.push(...values), clock.sleep(1)));
    pipeline.run();
    let sent = 0;
    for (const { puts, capacity, ms } of steps) {
      pipeline.tune("edge", { capacity });
      range(puts).forEach(() => inlet.push([sent++]));
      await clock.advance(ms);
    }
    await clock.advance(1000);
    assert.deepEqual(seen, range(sent));
  });
  await fc.assert(property, { seed: 5, numRuns: 60 });
});
