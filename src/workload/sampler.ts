import { exp } from "./portable_math.ts";
import type { Prng } from "./prng.ts";

/** A source of whole numbers. It keeps no state, so sessions can share one. */
export interface Sampler {
  /** The value for a caller's `index`th draw, with any randomness from the caller's stream. */
  sample(index: number, stream: { readonly prng: Prng }): number;
}

/** Gives its values in order and wraps round when they run out. With none, it gives 1. */
export class SequenceSampler implements Sampler {
  readonly #values: ArrayLike<number>;
  readonly #start: number;
  readonly #length: number;

  /** The sequence is `values` from `start` up to `end`. It is not copied. */
  constructor(values: ArrayLike<number>, start = 0, end = values.length) {
    this.#values = values;
    this.#start = start;
    this.#length = end - start;
  }

  sample(index: number): number {
    return this.#length === 0 ? 1 : this.#values[this.#start + index % this.#length];
  }
}

/** A distribution as plain data. Draws are rounded, and clamped to `min` and `max`. */
export type Distribution =
  & { readonly min?: number; readonly max?: number }
  & (
    | { readonly kind: "constant"; readonly value: number }
    | { readonly kind: "uniform"; readonly min: number; readonly max: number }
    | { readonly kind: "exponential"; readonly mean: number }
    | { readonly kind: "normal"; readonly mean: number; readonly stdev: number }
    /** `scale` × e^N(mu, sigma). */
    | {
      readonly kind: "lognormal";
      readonly mu: number;
      readonly sigma: number;
      readonly scale: number;
    }
    /** A Pareto draw with probability `paretoShare`, else a lognormal one. */
    | { readonly kind: "pareto-lognormal" }
      & Readonly<Record<"alpha" | "xm" | "mu" | "sigma" | "paretoShare", number>>
    | {
      readonly kind: "empirical";
      readonly bins: readonly (readonly [value: number, weight: number])[];
    }
  );

/** Keeps sums of draws well inside the range where a double counts exactly. */
const LARGEST_DRAW = 2 ** 46;

export function distributionSampler(distribution: Distribution): Sampler {
  const { min = 0, max = LARGEST_DRAW } = distribution;
  return {
    sample: (_index, { prng }) =>
      Math.round(Math.min(max, Math.max(min, draw(distribution, prng)))),
  };
}

function draw(distribution: Distribution, prng: Prng): number {
  switch (distribution.kind) {
    case "constant":
      return distribution.value;
    case "uniform":
      return distribution.min + (distribution.max - distribution.min) * prng.next();
    case "exponential":
      return distribution.mean * prng.exponential();
    case "normal":
      return distribution.mean + distribution.stdev * prng.normal();
    case "lognormal":
      return distribution.scale * exp(distribution.mu + distribution.sigma * prng.normal());
    case "pareto-lognormal":
      return prng.next() < distribution.paretoShare
        ? distribution.xm * exp(prng.exponential() / distribution.alpha)
        : draw({ ...distribution, kind: "lognormal", scale: 1 }, prng);
    case "empirical": {
      const { bins } = distribution;
      let left = prng.next() * bins.reduce((sum, [, weight]) => sum + weight, 0);
      return (bins.find(([, weight]) => (left -= weight) < 0) ?? bins.at(-1)!)[0];
    }
  }
}
