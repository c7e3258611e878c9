// The loss near a guess, as a quadratic in the coefficients. Latency is nearly linear in them, so
// it can be minimised together with the priors, and asked what is known, at no cost in simulations.
import { exp } from "../workload/portable_math.ts";
import { dot, solve } from "./linear.ts";
import {
  centreOf,
  type Guess,
  type Hypothesis,
  type Key,
  type Prior,
  priorLoss,
  PRIORS,
  spreadFor,
  strayOf,
  weightOf,
} from "./parameters.ts";

/** The first and second derivatives of the requests' loss, by the keys of a hypothesis. */
export interface Surrogate {
  readonly gradient: readonly number[];
  readonly curvature: readonly (readonly number[])[];
}

const ROUNDS = 60;
const HALVINGS = 12;
/** How many probes' reach a key that is far from linear may move. */
const REACHES = 2;

/** The guess at which surrogate and priors together are least. `damping` keeps it near. */
export function minimum(start: Hypothesis, surrogate: Surrogate, damping: number): Guess {
  const { keys } = start;
  const curvature = surrogate.curvature
    .map((row, at) => row.with(at, row[at] * (1 + damping)));
  const shiftOf = (guess: Guess): number[] => keys.map((key) => guess[key] - start.guess[key]);
  const lossOf = (guess: Guess): number => {
    const shift = shiftOf(guess);
    const bend = dot(shift, curvature.map((row) => dot(row, shift))) / 2;
    return dot(surrogate.gradient, shift) + bend + priorLoss({ ...start, guess });
  };

  // Gauss-Newton on the logarithms, which keeps every coefficient above 0.
  let { guess } = start;
  for (let round = 0; round < ROUNDS; round++) {
    const shift = shiftOf(guess);
    const values = keys.map((key) => guess[key]);
    const downhill = curvature.map((row, i) =>
      -(surrogate.gradient[i] + dot(row, shift)) * values[i]
    );
    const matrix = curvature.map((row, i) => row.map((cell, j) => cell * values[i] * values[j]));
    keys.forEach((key, at) => {
      const stray = strayOf(key, { ...start, guess });
      const weight = weightOf(stray, (PRIORS[key] as Prior).freedom);
      const slopes = strayBy(key, start);
      slopes.forEach((slope, i) => {
        downhill[i] -= weight * stray * slope;
        slopes.forEach((other, j) => matrix[i][j] += weight * slope * other);
      });
      // A key that presses on its bound stays there.
      const pressed = guess[key] * (downhill[at] > 0 ? 1.001 : 0.999);
      if (bounded(key, pressed, start.guess) !== pressed) matrix[at][at] += 1e12;
    });
    const step = solve(matrix, downhill);
    const before = lossOf(guess);
    let share = 1 / Math.max(1, ...step.map(Math.abs));
    let next = guess;
    for (let tries = 0; tries < HALVINGS && !(lossOf(next) < before); tries++, share /= 2) {
      const moved = keys.map((key, at) => {
        return [key, bounded(key, values[at] * exp(step[at] * share), start.guess)];
      });
      next = { ...guess, ...Object.fromEntries(moved) };
    }
    if (!(lossOf(next) < before - 1e-4)) break;
    guess = next;
  }
  return guess;
}

/**
 * The keys that the requests say little about: with the others free, each could be off by half of
 * its value, or of its usual value if it came out smaller than that.
 */
export function undetermined(
  { guess, keys, reference }: Hypothesis,
  { curvature }: Surrogate,
): Key[] {
  const sizes = keys.map((key) => Math.max(guess[key], centreOf(key, guess, reference)));
  const matrix = curvature.map((row, i) =>
    row.map((cell, j) => cell * sizes[i] * sizes[j] + (i === j ? 1 : 0))
  );
  return keys.filter((_, at) => solve(matrix, keys.map((_, i) => i === at ? 1 : 0))[at] > 0.25);
}

/** How a key's stray changes with the logarithm of each key. */
function strayBy(key: Key, hypothesis: Hypothesis): number[] {
  const { scales }: Prior = PRIORS[key];
  const spread = spreadFor(key, hypothesis);
  return hypothesis.keys.map((other) =>
    (other === key ? 1 : scales && other === "perStepUs" ? -1 : 0) / spread
  );
}

function bounded(key: Key, value: number, from: Guess): number {
  const { reach, max = Infinity }: Prior = PRIORS[key];
  const factor = reach ? 1 + REACHES * reach : 1000;
  return Math.min(Math.max(value, from[key] / factor), from[key] * factor, max);
}
