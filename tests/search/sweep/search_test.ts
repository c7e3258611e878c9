import assert from "node:assert/strict";
import fc from "fast-check";
import { bracketOf, likelyValues, nextValue } from "../../../src/search/sweep/search.ts";

const RATES = {
  start: 1,
  min: 1e-6,
  max: 1e6,
  whole: false,
  lowest: false,
  stride: 4,
  precision: 0.01,
};
const WHOLE = { ...RATES, min: 1, max: 4096, whole: true };

function search(range, passes, isIdle = () => false) {
  const probes = [];
  for (let value; (value = nextValue(range, probes)) !== undefined;) {
    assert.ok(value >= range.min && value <= range.max && probes.length < 500);
    probes.push({ value, passed: passes(value), idle: isIdle(value) });
  }
  return { probes, ...bracketOf(range, probes) };
}

const anyLoad = fc.double({ min: -4, max: 5, noNaN: true }).map((power) => 10 ** power);

Deno.test("a search ends within its precision below the limit, from any start, in few points", () => {
  const precisions = fc.constantFrom(0.0001, 0.01, 0.05, 0.3);
  fc.assert(
    fc.property(anyLoad, anyLoad, precisions, (limit, start, precision) => {
      const { best, probes } = search({ ...RATES, start, precision }, (value) => value <= limit);
      assert.ok(best.value <= limit && best.value * (1 + precision) * (1 + 1e-9) > limit);
      assert.ok(probes.length <= 34);
    }),
    { seed: 1, numRuns: 500 },
  );
});

Deno.test("when chance decides points near the limit, 5 % above the answer has still failed", () => {
  fc.assert(
    fc.property(anyLoad, fc.func(fc.boolean()), (limit, coin) => {
      const passes = (value) => value < limit || (value < limit * 1.3 && coin(value));
      const { best, probes } = search(RATES, passes);
      const above = probes.find(({ value }) => Math.abs(value / best.value - 1.05) < 1e-9);
      assert.equal(above?.passed, false);
    }),
    { seed: 2, numRuns: 300 },
  );
});

Deno.test("the fewest instances, and a small concurrency, are exact", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 4096 }), fc.integer({ min: 1, max: 99 }), (n, start) => {
      const fewest = { ...WHOLE, start, lowest: true, stride: 2, precision: 1 / 4096 };
      assert.equal(search(fewest, (value) => value >= n).best.value, n);
      assert.equal(search({ ...WHOLE, start: n }, (value) => value <= start).best.value, start);
    }),
    { seed: 3, numRuns: 300 },
  );
});

Deno.test("a search stops at its bounds, and at a point that fails on an idle server", () => {
  const bounded = { ...RATES, min: 0.1, max: 50 };
  assert.deepEqual(search(bounded, () => true).probes.map(({ value }) => value), [1, 4, 16, 50]);
  assert.deepEqual(search(bounded, () => false).probes.map(({ value }) => value), [1, 0.25, 0.1]);
  assert.equal(search(RATES, () => false, (value) => value < 0.3).probes.length, 2);
});

Deno.test("guesses begin with the next value, and cover both of its outcomes", () => {
  assert.deepEqual(likelyValues(RATES, [], 3), [1, 4, 0.25]);
  assert.deepEqual(likelyValues(RATES, [], 1), [1]);
});
