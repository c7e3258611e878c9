import assert from "node:assert/strict";
import fc from "fast-check";
import { gapVariation, nextGap } from "../../src/workload/arrivals.ts";
import { exp, log } from "../../src/workload/portable_math.ts";
import { Prng } from "../../src/workload/prng.ts";
import { distributionSampler, SequenceSampler } from "../../src/workload/sampler.ts";

function moments(count, draw) {
  const values = Array.from({ length: count }, draw);
  const mean = values.reduce((a, b) => a + b) / count;
  const stdev = Math.sqrt(values.reduce((sum, x) => sum + (x - mean) ** 2, 0) / count);
  return { mean, stdev, min: Math.min(...values), max: Math.max(...values) };
}

Deno.test("the PRNG equals xorshift64* done with BigInt", () => {
  const property = fc.property(fc.bigInt(1n, 2n ** 64n - 1n), (seed) => {
    const prng = new Prng(Number(seed >> 32n), Number(seed & 0xffffffffn));
    for (let state = seed, draw = 0; draw < 200; draw++) {
      state ^= state >> 12n;
      state = BigInt.asUintN(64, state ^ (state << 25n));
      state ^= state >> 27n;
      const output = BigInt.asUintN(64, state * 0x2545f4914f6cdd1dn);
      assert.equal(prng.next(), Number(output >> 11n) / 2 ** 53);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

Deno.test("the first draws of neighbouring streams are uniform", () => {
  const { mean, stdev } = moments(20_000, (_, at) => Prng.stream(42, `session s${at}`).next());
  assert.ok(Math.abs(mean - 0.5) < 0.01 && Math.abs(stdev - 12 ** -0.5) < 0.01, `${mean} ${stdev}`);
});

Deno.test("the portable log and exp agree with the runtime's", () => {
  const prng = Prng.stream(1, "math");
  for (let draw = 0; draw < 5000; draw++) {
    const x = (prng.next() - 0.5) * 80;
    assert.ok(Math.abs(exp(x) / Math.exp(x) - 1) < 1e-13, `exp ${x}`);
    assert.ok(Math.abs(log(Math.exp(x)) - x) < 1e-13, `log ${x}`);
  }
});

Deno.test("every arrival process keeps the mean gap, and has the variation that it states", () => {
  const gammas = [0.25, 1, 16].map((shape) => ({ kind: "gamma", shape }));
  for (const process of [{ kind: "poisson" }, { kind: "fixed" }, ...gammas]) {
    const prng = Prng.stream(7, "gaps");
    const { mean, stdev } = moments(50_000, () => nextGap(process, prng));
    assert.ok(Math.abs(mean - 1) < 0.025, `${process.kind}: mean ${mean}`);
    assert.ok(Math.abs(stdev - gapVariation(process)) <= 0.04 * stdev, `${process.kind}: ${stdev}`);
  }
});

Deno.test("a sequence sampler goes in order, wraps round, and gives 1 when empty", () => {
  const draws = (sampler) => [0, 1, 2, 3, 4].map((index) => sampler.sample(index));
  assert.deepEqual(draws(new SequenceSampler([7, 8, 9])), [7, 8, 9, 7, 8]);
  assert.deepEqual(draws(new SequenceSampler([7, 8, 9, 10], 1, 3)), [8, 9, 8, 9, 8]);
  assert.deepEqual(draws(new SequenceSampler([])), [1, 1, 1, 1, 1]);
});

Deno.test("distributions have their means, and keep to their bounds", () => {
  const stream = { prng: Prng.stream(3, "draws") };
  const of = (distribution) =>
    moments(30_000, () => distributionSampler(distribution).sample(0, stream));
  for (
    const [distribution, mean] of [
      [{ kind: "constant", value: 500 }, 500],
      [{ kind: "uniform", min: 1000, max: 3000 }, 2000],
      [{ kind: "exponential", mean: 2000 }, 2000],
      [{ kind: "normal", mean: 900, stdev: 100 }, 900],
      [{ kind: "lognormal", mu: 2, sigma: 0.6, scale: 1000 }, 1000 * Math.exp(2 + 0.18)],
    ]
  ) assert.ok(Math.abs(of(distribution).mean / mean - 1) < 0.02, distribution.kind);
  const { min, max } = of({ kind: "exponential", mean: 100, min: 50, max: 200 });
  assert.deepEqual([min, max], [50, 200]);
});
