// How far a prediction is from the observed: the log error of the waits for a first token and
// of the rest of each reply, under Student's t with a scale of its own for each.
import { log } from "../workload/portable_math.ts";
import { isStreamed } from "./observed.ts";
import { surprise, weightOf } from "./parameters.ts";
import type { Prediction, Sample } from "./sample.ts";

/** The log error of a request that the simulated server could not serve. */
const UNSERVED = 5;
/** No server repeats itself more closely than this. */
const LEAST_SCALE = 0.002;
const SCALE_ROUNDS = 12;
const BATCHES = 16;
const TRIMMED_SHARE = 0.2;

/** Log errors of one kind. */
export interface Errors {
  readonly values: Float64Array;
  readonly scale: number;
  /** Minus their log likelihood, were they independent. */
  readonly loss: number;
}

/**
 * The errors of the waits, then of the replies. Much of a wait is chance, since a request may come
 * anywhere in a step, so those are taken by group: the mean without the extremes.
 */
export function logErrors(sample: Sample, { ttftUs, e2eUs }: Prediction): Float64Array[] {
  const { requests, alike, fitted } = sample;
  const errorOf = (ratio: number): number => ratio > 0 ? log(ratio) : UNSERVED;
  const waits = Float64Array.from(alike, (group) => {
    const errors = new Float64Array(group.length);
    group.forEach((at, place) => errors[place] = errorOf(ttftUs[at] / requests[at].ttftUs));
    const trim = Math.floor(group.length * TRIMMED_SHARE);
    const middle = errors.sort().subarray(trim, group.length - trim);
    return middle.reduce((sum, error) => sum + error) / middle.length;
  });
  const replies = new Float64Array(fitted.length);
  let count = 0;
  for (const at of fitted) {
    const seen = requests[at];
    if (!isStreamed(seen)) replies[count++] = errorOf(e2eUs[at] / seen.e2eUs);
    else if (seen.outputTokens > 1) {
      replies[count++] = errorOf((e2eUs[at] - ttftUs[at]) / (seen.e2eUs - seen.ttftUs));
    }
  }
  return [waits, replies.subarray(0, count)];
}

/** Finds the scale at which the errors are likeliest. */
export function scored(values: Float64Array): Errors {
  if (values.length === 0) return { values, scale: 1, loss: 0 };
  let scale = values.reduce((sum, value) => sum + Math.abs(value), 0) / values.length + LEAST_SCALE;
  for (let round = 0; round < SCALE_ROUNDS; round++) {
    let [squares, weights] = [0, 0];
    for (let at = 0; at < values.length; at++) {
      const weight = weightOf(values[at] / scale);
      squares += weight * values[at] * values[at];
      weights += weight;
    }
    scale = Math.max(LEAST_SCALE, Math.sqrt(squares / weights));
  }
  let loss = values.length * log(scale);
  for (let at = 0; at < values.length; at++) loss += surprise(values[at] / scale);
  return { values, scale, loss };
}

/**
 * What one error is worth, from 1 if they are independent down to one for each batch if neighbours
 * err together. Without it a long trace would outweigh every prior with what is only its own drift.
 */
export function worthOf({ values, scale }: Errors): number {
  if (values.length < 3 * BATCHES) return 1;
  const pulls = values.map((value) => value * weightOf(value / scale));
  const mean = pulls.reduce((sum, pull) => sum + pull) / pulls.length;
  const sums = new Float64Array(BATCHES);
  let alone = 0;
  pulls.forEach((pull, at) => {
    sums[Math.floor(at / pulls.length * BATCHES)] += pull - mean;
    alone += (pull - mean) * (pull - mean);
  });
  const together = sums.reduce((total, sum) => total + sum * sum, 0);
  return together > alone ? alone / together : 1;
}
