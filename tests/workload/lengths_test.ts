import assert from "node:assert/strict";
import fc from "fast-check";
import { syntheticOptionsOf } from "../../src/cli/flags/workload.ts";
import { generate } from "../../src/workload/generator.ts";
import { Workload } from "../../src/workload/workload.ts";

const promptsOf = (flags) =>
  new Workload(generate(syntheticOptionsOf({ numRequests: 300, ...flags }))).prompts;

Deno.test("default lengths keep every round within the context limit", () => {
  const flags = fc.record({
    contextTokens: fc.integer({ min: 512, max: 20_000 }),
    rounds: fc.integer({ min: 1, max: 4 }),
    prefixTokens: fc.integer({ min: 0, max: 100 }),
    promptTokens: fc.option(fc.integer({ min: 1, max: 80 }), { nil: undefined }),
  });
  fc.assert(
    fc.property(flags, (flags) => {
      const prompts = promptsOf(flags);
      return prompts.promptTokens.every((_, at) => prompts.totalTokens(at) <= flags.contextTokens);
    }),
    { seed: 1, numRuns: 60 },
  );
});

Deno.test("a chosen mean stays, whether or not it fits", () => {
  for (const promptTokens of [300, 900, 5000]) {
    const { promptTokens: sent } = promptsOf({ promptTokens, contextTokens: 1024 });
    const mean = sent.reduce((sum, tokens) => sum + tokens) / sent.length;
    assert.ok(Math.abs(mean / promptTokens - 1) < 0.05, `${mean} for ${promptTokens}`);
  }
});

Deno.test("a roomy limit changes nothing", () => {
  assert.deepEqual(syntheticOptionsOf({ contextTokens: 32_768 }), syntheticOptionsOf({}));
});
