import assert from "node:assert/strict";
import fc from "fast-check";
import { shareTrace, unshareTrace } from "../../src/trace/shared_trace.ts";
import { anyTrace, recordsOf } from "../helpers.ts";

Deno.test("a trace reaches another thread unchanged", () => {
  fc.assert(
    fc.property(anyTrace, (trace) => {
      const copy = unshareTrace(structuredClone(shareTrace(trace)));
      assert.deepEqual(recordsOf(copy), recordsOf(trace));
      assert.deepEqual([copy.header, copy.sessions], [trace.header, trace.sessions]);
    }),
    { seed: 1, numRuns: 50 },
  );
});
