import assert from "node:assert/strict";
import fc from "fast-check";
import { AgeOrder } from "../../src/routing/age_order.ts";

Deno.test("the oldest item is that of a set whose items are added anew", () => {
  const steps = fc.array(fc.tuple(fc.boolean(), fc.nat(5)), { maxLength: 60, size: "max" });
  fc.assert(
    fc.property(steps, (steps) => {
      const [order, model] = [new AgeOrder(), new Set()];
      for (const [adding, item] of steps) {
        model.delete(item);
        if (adding) model.add(item);
        order[adding ? "add" : "delete"](item);
        assert.deepEqual([order.oldest, order.size, order.has(item)], [
          [...model][0],
          model.size,
          adding,
        ]);
      }
    }),
    { seed: 1 },
  );
});
