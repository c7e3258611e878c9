import assert from "node:assert/strict";
import { join } from "node:path";
import { loadProfile, profiledConfig } from "../../src/fit/profiled.ts";
import { replayJson, ROOT } from "../e2e/binary.ts";

const cwd = join(ROOT, "tests/stored");

Deno.test("a profile of version 1 keeps its scheduler's rules, and its defaults count as assumed", async () => {
  const { instance, doubt } = profiledConfig(await loadProfile(join(cwd, "1/profile.yaml")));
  assert.ok(!instance.reservesWholePrompt && !instance.uncapsLonePrefill);
  assert.equal(doubt.assumed.maxNumSeqs, 5);
  const bare = profiledConfig({ server: {}, latency: {} }).instance;
  assert.deepEqual([bare.maxNumSeqs, bare.maxBatchedTokens, bare.blockTokens], [256, 2048, 16]);
});

Deno.test("a profile of version 2 gives the run that it gave, and repeats its caveats", () => {
  const run = replayJson(["1/trace.csv", "--latency-profile", "2/profile.yaml"], { cwd });
  assert.deepEqual([run.e2e_mean_ms, run.cache_hit_rate], [49.575, 0.364465]);
  assert.match(run.warnings.join(), /2 calls went unrecorded/);
});
