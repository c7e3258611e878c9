// Holds pools and offload to values worked by hand, and the gateway to BLIS's results.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { replayJson, scratch } from "../e2e/binary.ts";
import { dataPath } from "./folder.ts";

const cases = JSON.parse(readFileSync(dataPath("reference/fleet/expected.json"), "utf8"));

function run(name) {
  using folder = scratch();
  const summary = replayJson([
    dataPath(`reference/fleet/${name}.csv`),
    ...cases[name].flags.split(" "),
    ...["--latency-model", "trained-physics", "--results-path", folder.path("results.json")],
  ]);
  return { ...summary, results: JSON.parse(readFileSync(folder.path("results.json"), "utf8")) };
}

Deno.test("a prefilled request's first token follows its prefill, its transfer and one step", () => {
  assert.equal(run("pd-probe").results[2].ttft_us, 15_563 + 9101 + 5335 + 6911 + 45);
});

Deno.test("a full decoder makes requests wait, and loses none", () => {
  const { completed_requests, total_requests, bottleneck } = run("pd-tight");
  assert.deepEqual([completed_requests, total_requests, bottleneck.limit], [300, 300, "kv_cache"]);
});

Deno.test("a hit in CPU memory takes a hit on the GPU and the time of its bytes", () => {
  assert.equal(run("offload-probe").results[4].ttft_us, 22_724 + 21_475);
});

Deno.test("offload under load lies between no offload and a GPU that holds everything", () => {
  const { without_offload: worst, gpu_holds_everything: best } = cases["offload-loaded"];
  const summary = run("offload-loaded");
  for (const key of ["ttft_mean_ms", "e2e_mean_ms"]) {
    assert.ok(summary[key] > best[key] && summary[key] < worst[key], `${key}: ${summary[key]}`);
  }
});

for (const name of ["flow-priority", "flow-ttl", "flow-legacy"]) {
  Deno.test(`the gateway agrees with BLIS on ${name}`, () => {
    const [summary, expected] = [run(name), cases[name].summary];
    assert.equal(summary.completed_requests + summary.gateway.rejected, 300);
    assert.ok(Math.abs(summary.completed_requests - expected.completed_requests) <= 0.03 * 300);
    for (const key of ["ttft_mean_ms", "e2e_mean_ms"]) {
      assert.ok(Math.abs(summary[key] / expected[key] - 1) <= 0.05, `${key}: ${summary[key]}`);
    }
  });
}
