// Holds the simulator to the results that BLIS gave for the same traces.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { replayJson, scratch } from "../e2e/binary.ts";
import { dataPath } from "./folder.ts";

const cases = JSON.parse(readFileSync(dataPath("reference/expected.json"), "utf8"));

function assertWithin(actual, expected, share, what) {
  assert.ok(Math.abs(actual - expected) <= share * expected, `${what}: ${actual}, not ${expected}`);
}

for (const [name, { flags, summary: expected }] of Object.entries(cases)) {
  Deno.test(`the reference case ${name} holds`, () => {
    using folder = scratch();
    const summary = replayJson([
      dataPath(`reference/${name}.csv`),
      ...flags.split(" "),
      ...["--latency-model", "trained-physics", "--results-path", folder.path("results.json")],
    ]);
    const isClosedLoop = flags.includes("closed-loop");
    // BLIS leaves the last token of each reply out of the history, and we keep it: 200 sessions
    // whose five rounds follow 0, 1, 2, 3 and 4 replies.
    if (isClosedLoop) expected.total_input_tokens += 200 * (1 + 2 + 3 + 4);
    for (const [key, value] of Object.entries(expected)) {
      if (!key.endsWith("_ms")) assert.equal(summary[key], value, key);
      else if (!isClosedLoop) assertWithin(summary[key], value, 0.001, key);
      else if (key.includes("mean")) assertWithin(summary[key], value, 0.01, key);
    }
    if (isClosedLoop) return;
    const results = JSON.parse(readFileSync(folder.path("results.json"), "utf8"));
    const rows = readFileSync(dataPath(`reference/${name}.expected.csv`), "utf8").trim().split(
      "\n",
    );
    assert.deepEqual(
      results.map((result) => `${result.request_id},${result.ttft_us},${result.e2e_us}`),
      rows.slice(1).map((row) => row.trim()),
    );
  });
}
