import assert from "node:assert/strict";
import fc from "fast-check";
import { spreadOf } from "../../src/summary/figures.ts";
import { spreadOfRows } from "../../src/summary/ranks.ts";

Deno.test("percentiles found by counting are those found by sorting", () => {
  const value = fc.oneof(...[3, 300, 1e6, 2 ** 33].map((max) => fc.integer({ min: -1, max })));
  const percents = fc.array(fc.double({ min: 0, max: 100, noNaN: true }), { maxLength: 3 });
  const property = fc.property(fc.array(value, { size: "large" }), percents, (values, asked) => {
    const figures = (
      spread,
    ) => [spread.count, spread.mean, ...[...asked, 50, 100].map(spread.percentile)];
    assert.deepEqual(
      figures(spreadOfRows(values.length, (row) => values[row])),
      figures(spreadOf(Float64Array.from(values.filter((value) => value >= 0)))),
    );
  });
  fc.assert(property, { seed: 5, numRuns: 200 });
});
