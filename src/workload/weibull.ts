// Weibull gaps, described as users describe them: by their mean and their variation.
import { exp, log } from "./portable_math.ts";
import type { Prng } from "./prng.ts";

/** ln Γ(x) for x > 0, by Stirling's series, which is good to 1e-10 from 10 up. */
function logGamma(x: number): number {
  if (x < 10) return logGamma(x + 1) - log(x);
  const series = (1 / 12 - (1 / 360 - 1 / (1260 * x * x)) / (x * x)) / x;
  return (x - 0.5) * log(x) - x + log(2 * Math.PI) / 2 + series;
}

/** The mean at a scale of 1. */
export function weibullMean(shape: number): number {
  return exp(logGamma(1 + 1 / shape));
}

/** The shape whose standard deviation is `cv` times its mean. */
export function weibullShape(cv: number): number {
  let [low, high] = [0.05, 2000];
  for (let step = 0; step < 60; step++) {
    const shape = (low + high) / 2;
    const isWider = logGamma(1 + 2 / shape) - 2 * logGamma(1 + 1 / shape) > log(1 + cv * cv);
    [low, high] = isWider ? [shape, high] : [low, shape];
  }
  return low;
}

/** A draw at a scale of 1. */
export function drawWeibull(shape: number, prng: Prng): number {
  const exponential = prng.exponential();
  return exponential === 0 ? 0 : exp(log(exponential) / shape);
}
