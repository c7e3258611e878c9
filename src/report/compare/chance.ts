// How far a figure of one run may lie from where a much longer run would put it.
//
// Requests that meet one queue are slow together, so they are not independent samples. A run is cut
// into a few stretches in time, and the doubt is taken from how those differ (batch means).
import { type Spread, spreadOver } from "../../summary/figures.ts";

const STRETCHES = 10;
/** Student's t at 99 %, for that many stretches. A comparison looks at many figures at once. */
const T = 3.25;
/** Stretches that resemble their neighbours count as fewer, down to a fifth. */
const MOST_LIKENESS = 2 / 3;
/** With fewer, a stretch would hold a single request. */
const LEAST_ROWS = 2 * STRETCHES;

/** A range around a figure, and how each stretch of the run strayed from it. */
export interface Doubt {
  readonly value: number;
  readonly low: number;
  readonly high: number;
  /** In proportion to the figure. */
  readonly strays: readonly number[];
}

/** A row's part in a figure that is one sum over another. */
export type Term = (row: number, at: number) => [numerator: number, denominator: number];

/** The doubt of a mean, a share or a rate, over rows in time order. */
export function doubtOfMean(rows: ArrayLike<number>, termOf: Term): Doubt | undefined {
  const batches = batchesOf(rows, termOf);
  if (!batches) return undefined;
  const { value, strays, error } = batches;
  // Something that never happened in n tries may still happen 4.6 times in n, at 99 %.
  if (value === 0) return { value, low: 0, high: 4.6 / rows.length, strays };
  const factor = Math.exp(T * error / value);
  return { value, low: value / factor, high: value * factor, strays: strays.map((s) => s / value) };
}

/**
 * The doubt of a percentile: that of the share of rows below it, read back off the spread.
 * @param finer The spread that the figure is really of, where each row stands for many values.
 */
export function doubtOfPercentile(
  rows: Int32Array,
  valueOf: (row: number) => number,
  spread: Spread,
  percent: number,
  finer = spread,
): Doubt | undefined {
  const value = spread.percentile(percent);
  const batches = batchesOf(rows, (row) => [Number(valueOf(row) > value), 1]);
  if (!batches) return undefined;
  const share = percent / 100;
  const variance = share * (1 - share);
  const error = Math.max(batches.error, Math.sqrt(variance / rows.length));
  const [low, high] = [-1, 1].map((side) => {
    const odds = share / (1 - share) * Math.exp(side * T * error / variance);
    const ends = [spread, finer].map((one) =>
      quantile(one, odds / (1 + odds)) / one.percentile(percent) || 1
    );
    return value * (side < 0 ? Math.min(...ends) : Math.max(...ends));
  });
  // A tail that a few stretches made says little, however many requests they hold. It is taken to
  // be no lower than most stretches had it.
  const shortfalls = Array.from({ length: STRETCHES }, (_, at) => {
    const [from, to] = [at, at + 1].map((n) => Math.ceil(n * rows.length / STRETCHES));
    const own = spreadOver(rows.subarray(from, to), valueOf).percentile(percent);
    return Math.log((value + 1) / (own + 1));
  });
  const third = shortfalls.toSorted((a, b) => b - a)[2];
  const floor = value / Math.exp(Math.min(T * errorOf(shortfalls), third));
  return { value, low: Math.min(low, floor), high, strays: batches.strays };
}

/** Beyond the largest value, the tail is taken to go on falling exponentially. */
function quantile(spread: Spread, share: number): number {
  const beyond = 1 / (spread.count * (1 - share));
  if (beyond <= 1) return spread.percentile(100 * share);
  const top = Math.sqrt(spread.count);
  const largest = spread.percentile(100);
  const slope = (largest - spread.percentile(100 * (1 - 1 / top))) / Math.log(top);
  return largest + slope * Math.log(Math.min(beyond, spread.count));
}

function batchesOf(
  rows: ArrayLike<number>,
  termOf: Term,
): { value: number; strays: number[]; error: number } | undefined {
  if (rows.length < LEAST_ROWS) return undefined;
  const [tops, bottoms] = [0, 1].map(() => new Array<number>(STRETCHES).fill(0));
  for (let at = 0; at < rows.length; at++) {
    const [top, bottom] = termOf(rows[at], at);
    const stretch = Math.floor(at * STRETCHES / rows.length);
    tops[stretch] += top;
    bottoms[stretch] += bottom;
  }
  const whole = sum(bottoms);
  if (whole === 0) return undefined;
  const value = sum(tops) / whole;
  const strays = tops.map((top, at) => (top - value * bottoms[at]) * STRETCHES / whole);
  let squares = 0;
  for (let at = 0; at < rows.length; at++) {
    const [top, bottom] = termOf(rows[at], at);
    squares += (top - value * bottom) ** 2;
  }
  // Stretches may agree by luck, but cannot be surer than independent rows would be.
  return { value, strays, error: Math.max(errorOf(strays), Math.sqrt(squares) / whole) };
}

/** The standard error of a figure that its stretches stray from by so much. */
function errorOf(strays: readonly number[]): number {
  const mean = sum(strays) / STRETCHES;
  const apart = strays.map((stray) => stray - mean);
  const likeness = sum(apart.slice(1).map((stray, at) => stray * apart[at])) / sumOfSquares(apart);
  // So few stretches understate their likeness by about one part in their number.
  const alike = Math.min(MOST_LIKENESS, Math.max(0, likeness + 1 / STRETCHES || 0));
  return Math.sqrt(sumOfSquares(strays) / (STRETCHES - 1) / STRETCHES * (1 + alike) / (1 - alike));
}

/** Runs of the same requests stray together, but never wholly. */
const LEAST_SHARE_APART = 0.2;

/**
 * What the ratio of `candidate` to `baseline` may be multiplied by, at least and at most.
 * @param isPaired Both ran the same requests, so the strays that they share cancel.
 */
export function ratioRange(baseline: Doubt, candidate: Doubt, isPaired: boolean): [number, number] {
  // A ratio with a 0 in it has no range of its own.
  if (baseline.value === 0 || candidate.value === 0) return [1, 1];
  const apart = sumOfSquares(baseline.strays.map((stray, at) => stray - candidate.strays[at])) /
    (sumOfSquares(baseline.strays) + sumOfSquares(candidate.strays));
  const share = isPaired ? Math.min(1, Math.max(LEAST_SHARE_APART, Math.sqrt(apart) || 0)) : 1;
  const reach = (up: Doubt, down: Doubt): number =>
    Math.exp(share * Math.hypot(Math.log(up.high / up.value), Math.log(down.value / down.low)));
  return [1 / reach(baseline, candidate), reach(candidate, baseline)];
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function sumOfSquares(values: readonly number[]): number {
  return sum(values.map((value) => value * value));
}
