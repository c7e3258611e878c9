// What a fit may change, and what it believes of each before it has seen a request.
import type { InstanceConfig } from "../../sim/config.ts";
import type { LatencyModel } from "../../sim/latency.ts";
import { log } from "../../workload/portable_math.ts";

/** A server and its latency model in one flat record. */
export type Guess = Omit<InstanceConfig, "latency"> & LatencyModel;

export type Key = keyof typeof PRIORS;

export interface Prior {
  /** The usual miss of the reference, as a natural logarithm. */
  readonly spread: number;
  /** Its reference value follows the fitted step time: a slower server is slower at everything. */
  readonly scales?: boolean;
  /** Latency is far from linear in it, so it is probed and moved by at most this share. */
  readonly reach?: number;
  readonly max?: number;
}

export const PRIORS = {
  perStepUs: { spread: 3 },
  perDecodeUs: { spread: 1, scales: true },
  perContextTokenUs: { spread: 1, scales: true },
  perPromptTokenUs: { spread: 1, scales: true },
  perExcessTokenUs: { spread: 0.7, scales: true },
  perAttentionUs: { spread: 0.7, scales: true },
  kneeTokens: { spread: 0.5, reach: 0.4 },
  joinUs: { spread: 1 },
  finishUs: { spread: 1 },
  expertsUs: { spread: 0.7, scales: true },
  expertShare: { spread: 0.5, reach: 0.3, max: 1 },
  kvBlocks: { spread: 0.5, reach: 0.04 },
} satisfies Record<string, Prior>;

/** One explanation of the traces: a guess, the keys that may move, and the priors' centres. */
export interface Hypothesis {
  readonly guess: Guess;
  readonly keys: readonly Key[];
  readonly reference: Guess;
}

/** Degrees of freedom of Student's t, for errors and priors alike: either may be far off. */
export const FREEDOM = 4;

/** Minus the log density of Student's t at `z` standard errors, less a constant. */
export function surprise(z: number): number {
  return (FREEDOM + 1) / 2 * log(1 + z * z / FREEDOM);
}

/** The weight that makes least squares minimise {@link surprise}. */
export function weightOf(z: number): number {
  return (FREEDOM + 1) / (FREEDOM + z * z);
}

/** The centre of a key's prior, given how fast the guess has the server. */
export function centreOf(key: Key, guess: Guess, reference: Guess): number {
  const { scales }: Prior = PRIORS[key];
  return reference[key] * (scales ? guess.perStepUs / reference.perStepUs : 1);
}

/** How many spreads a value is from its centre. */
export function strayOf(key: Key, guess: Guess, reference: Guess): number {
  return log(guess[key] / centreOf(key, guess, reference)) / PRIORS[key].spread;
}

export function priorLoss({ guess, keys, reference }: Hypothesis): number {
  return keys.reduce((sum, key) => sum + surprise(strayOf(key, guess, reference)), 0);
}

/** A deployment's own model in the terms of a fit, where every coefficient is above 0. */
export function firstHypothesis({ latency, ...server }: InstanceConfig): Hypothesis {
  const leakUs = latency.perExcessTokenUs / 10;
  const guess = {
    ...server,
    ...latency,
    perRequestUs: 0,
    perDecodeUs: latency.perDecodeUs + latency.perRequestUs,
    perPromptTokenUs: latency.perPromptTokenUs + leakUs,
    perExcessTokenUs: latency.perExcessTokenUs - leakUs,
    finishUs: 100,
  };
  const keys = (Object.keys(PRIORS) as Key[])
    .filter((key) => key !== "kvBlocks" && (latency.expertsUs > 0 || !key.startsWith("expert")));
  return { guess, keys, reference: guess };
}

/** The same server, `factor` times as slow. */
export function slowed(guess: Guess, factor: number): Guess {
  const slower = { ...guess, perStepUs: guess.perStepUs * factor };
  for (const [key, prior] of Object.entries(PRIORS) as [Key, Prior][]) {
    if (prior.scales) slower[key] *= factor;
  }
  return slower;
}

export function instanceOf(guess: Guess): InstanceConfig {
  const { maxNumSeqs, maxBatchedTokens, longPrefillTokens, blockTokens, kvBlocks, ...rest } = guess;
  const { maxModelLength, scheduler, asyncScheduling, ...latency } = rest;
  return {
    ...{ maxNumSeqs, maxBatchedTokens, longPrefillTokens, blockTokens, maxModelLength },
    ...{ scheduler, asyncScheduling, kvBlocks: Math.round(kvBlocks) },
    // The clock counts whole microseconds.
    latency: { ...latency, joinUs: Math.round(guess.joinUs), finishUs: Math.round(guess.finishUs) },
  };
}
