import assert from "node:assert/strict";
import { leastPeakStreams, streamsAllowed } from "../../src/http/file_limit.ts";

const workload = { startOrder: [0, 1, 2, 3], sessionStartUs: [0, 1e6, 1e6 + 10, 9e6] };

Deno.test("the streams that a run needs follow from its traffic", () => {
  const peak = (traffic, more) => leastPeakStreams(workload, { traffic, ...more });
  assert.equal(peak({ kind: "recorded", speed: 1 }), 2);
  assert.equal(peak({ kind: "recorded", speed: 20 }), 3);
  assert.equal(peak({ kind: "concurrent", sessions: 900 }), 4);
  assert.equal(
    peak({ kind: "concurrent", sessions: 900 }, { endless: true, shard: { count: 2 } }),
    450,
  );
});

Deno.test("a file limit leaves room for our own files, or is named with its remedy", () => {
  assert.equal(streamsAllowed(1024, 100), 976);
  assert.throws(() => streamsAllowed(1024, 1000), /limit on open files is 1024.*ulimit -n 2048/);
});
