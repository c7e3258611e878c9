import assert from "node:assert/strict";
import fc from "fast-check";
import { spreadOf } from "../../src/summary/figures.ts";
import { Heap } from "../../src/engine/heap.ts";
import { Histogram } from "../../src/engine/histogram.ts";

Deno.test("a heap gives up what is left in it by key, then by tie", () => {
  const property = fc.property(
    fc.array(fc.tuple(fc.nat(9), fc.boolean()), { size: "large" }),
    (plan) => {
      const heap = new Heap();
      const items = plan.map(([key], tie) => ({ heapSlot: -1, key, tie }));
      items.forEach((item) => heap.push(item, 9 - item.key, item.tie));
      items.forEach((item) => heap.move(item, item.key));
      items.filter((_, at) => plan[at][1]).forEach((item) => heap.remove(item));
      const kept = items.filter((_, at) => !plan[at][1]).sort((a, b) => a.key - b.key);
      assert.deepEqual(kept.map(() => heap.pop()), kept);
      assert.equal(heap.firstKey, Infinity);
    },
  );
  fc.assert(property, { seed: 3, numRuns: 50 });
});

Deno.test("a histogram's percentiles are those of its values, within 0.01 %", () => {
  const values = fc.array(fc.oneof(fc.nat(20_000), fc.nat(2e9)), { minLength: 1 });
  const property = fc.property(values, fc.nat(100), (list, percent) => {
    const histogram = new Histogram();
    list.forEach((value) => histogram.add(value, 2));
    const exact = spreadOf(new Float64Array([...list, ...list]));
    assert.equal(histogram.mean, exact.mean);
    const expected = exact.percentile(percent);
    assert.ok(Math.abs(histogram.percentile(percent) - expected) <= expected * 1e-4);
  });
  fc.assert(property, { seed: 4, numRuns: 100 });
});
