// What a fit may change, and what it believes of each before it has seen a request.
import type { InstanceConfig } from "../sim/config.ts";
import { type LatencyModel, plainLatency } from "../model/latency.ts";
import { log } from "../workload/portable_math.ts";

/** A server and its latency model in one flat record. */
export type Guess = Omit<InstanceConfig, "latency"> & LatencyModel;

export type Key = keyof typeof PRIORS;

export interface Prior {
  /** The usual miss of the reference, as a natural logarithm. */
  readonly spread: number;
  /** Likewise where the reference is of the very model. */
  readonly informedSpread?: number;
  /** Its reference value follows the fitted step time: a slower server is slower at everything. */
  readonly scales?: boolean;
  /** Latency is far from linear in it, so it is probed and moved by at most this share. */
  readonly reach?: number;
  readonly max?: number;
  /** Higher where a far miss is not to be believed, since it could only be covering for another. */
  readonly freedom?: number;
}

export const PRIORS = {
  perStepUs: { spread: 3 },
  perDecodeUs: { spread: 0.7, scales: true },
  perContextTokenUs: { spread: 1, informedSpread: 0.4, scales: true },
  perPromptTokenUs: { spread: 1, scales: true },
  perExcessTokenUs: { spread: 0.7, scales: true },
  perAttentionUs: { spread: 0.7, scales: true },
  kneeTokens: { spread: 0.4, informedSpread: 0.2, reach: 0.4, freedom: 100 },
  joinUs: { spread: 0.7 },
  finishUs: { spread: 1 },
  rampUs: { spread: 0.8, informedSpread: 0.5, scales: true },
  rampShare: { spread: 0.6, reach: 0.3, max: 1 },
  kvBlocks: { spread: 0.5, reach: 0.04 },
} satisfies Record<string, Prior>;

/** One explanation of the traces: a guess, the keys that may move, and the priors' centres. */
export interface Hypothesis {
  readonly guess: Guess;
  readonly keys: readonly Key[];
  readonly reference: Guess;
  /** The reference is of the very model, and not just a typical one. */
  readonly isInformed: boolean;
}

/** Degrees of freedom of Student's t, for errors and priors alike: either may be far off. */
const FREEDOM = 4;

/** Minus the log density of Student's t at `z` standard errors, less a constant. */
export function surprise(z: number, freedom = FREEDOM): number {
  return (freedom + 1) / 2 * log(1 + z * z / freedom);
}

/** The weight that makes least squares minimise {@link surprise}. */
export function weightOf(z: number, freedom = FREEDOM): number {
  return (freedom + 1) / (freedom + z * z);
}

/** The centre of a key's prior, given how fast the guess has the server. */
export function centreOf(key: Key, guess: Guess, reference: Guess): number {
  const { scales }: Prior = PRIORS[key];
  return reference[key] * (scales ? guess.perStepUs / reference.perStepUs : 1);
}

export function spreadFor(key: Key, { isInformed }: Hypothesis): number {
  const { spread, informedSpread = spread }: Prior = PRIORS[key];
  return isInformed ? informedSpread : spread;
}

/** How many spreads a value is from its centre. */
export function strayOf(key: Key, hypothesis: Hypothesis): number {
  const { guess, reference } = hypothesis;
  return log(guess[key] / centreOf(key, guess, reference)) / spreadFor(key, hypothesis);
}

export function priorLoss(hypothesis: Hypothesis): number {
  return hypothesis.keys.reduce(
    (sum, key) => sum + surprise(strayOf(key, hypothesis), (PRIORS[key] as Prior).freedom),
    0,
  );
}

/**
 * Measured steps of dense models also grow faster over the first few dozen requests than after. A
 * straight line through a light load would overstate a heavy one.
 */
const DENSE_RAMP = { size: 0.1, share: 1 / 30 };

/** A deployment's own model in the terms of a fit, where every coefficient is above 0. */
export function firstHypothesis(
  { latency: own, ...server }: InstanceConfig,
  isInformed: boolean,
): Hypothesis {
  const latency = plainLatency(own);
  const leakUs = latency.perExcessTokenUs / 10;
  const guess = {
    ...server,
    ...latency,
    perRequestUs: 0,
    perDecodeUs: latency.perDecodeUs + latency.perRequestUs,
    perPromptTokenUs: latency.perPromptTokenUs + leakUs,
    perExcessTokenUs: latency.perExcessTokenUs - leakUs,
    finishUs: 100,
    drafts: server.speculation?.drafts,
    ...(latency.rampUs === 0 &&
      { rampUs: latency.perStepUs * DENSE_RAMP.size, rampShare: DENSE_RAMP.share }),
  };
  const keys = (Object.keys(PRIORS) as Key[]).filter((key) => key !== "kvBlocks");
  return { guess, keys, reference: guess, isInformed };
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
  const { perStepUs, perRequestUs, perPromptTokenUs, perAttentionUs, perDecodeUs, ...a } = guess;
  const { perContextTokenUs, kneeTokens, perExcessTokenUs, rampUs, rampShare, attendsTo, ...b } = a;
  const { joinUs, finishUs, perOutputTokenUs, drafts, ...server } = b;
  return {
    ...server,
    kvBlocks: Math.round(server.kvBlocks),
    latency: {
      ...{ perStepUs, perRequestUs, perPromptTokenUs, perAttentionUs, perDecodeUs },
      ...{ perContextTokenUs, kneeTokens, perExcessTokenUs, rampUs, rampShare, attendsTo },
      // The clock counts whole microseconds.
      ...{ joinUs: Math.round(joinUs), finishUs: Math.round(finishUs), perOutputTokenUs },
      ...(drafts && { drafts }),
    },
  };
}

/** A configuration as a guess, to go on from. */
export function guessOf({ latency, ...server }: InstanceConfig): Guess {
  return { ...server, ...latency };
}
