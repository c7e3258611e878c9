// The constants of the physical model. scripts/tune.ts writes constants.json; docs/accuracy.md says how.
import TUNED from "./constants.json" with { type: "json" };
import type { Engine } from "./deployment.ts";
import type { Generation } from "./gpus.ts";

/** Shares of a data sheet's rate, or of another such share. None is above {@link MOST_SHARE}. */
export const SHARES = [
  // Of the memory's bandwidth. The narrow ones are for 4-bit weights and a 1-byte cache.
  "weightRead",
  "expertRead",
  "narrowRead",
  "cacheRead",
  "narrowCacheRead",
  // Of peak arithmetic. The next three are shares of `matrix`, for narrow formats.
  "matrix",
  "matrix8",
  "matrix4",
  "blockMatrix",
  "unpackedMatrix",
  "expertMatrix",
  "promptAttention",
  "decodeAttention",
  // Of the link's speed.
  "nvlink",
  "pcie",
  // Of the time to read the weights, what arithmetic can use for free.
  "overlap",
  // Of the new experts that a token would touch if tokens chose at random, those that it does.
  "expertSpread",
] as const;

export const MOST_SHARE = 0.96;

export type Constants = Readonly<Record<keyof typeof TUNED.base, number>>;

export interface Tuning {
  readonly base: Constants;
  /** What a constant is multiplied by on a generation of GPUs, or in an engine. */
  readonly factors: Readonly<Partial<Record<Generation | Engine, Partial<Constants>>>>;
}

export const TUNING: Tuning = TUNED;

export function constantsOf(
  { base, factors }: Tuning,
  generation: Generation,
  engine: Engine,
): Constants {
  const constants = { ...base };
  for (const own of [factors[generation], factors[engine]]) {
    for (const name in own) constants[name as keyof Constants] *= own[name as keyof Constants]!;
  }
  for (const name of SHARES) constants[name] = Math.min(MOST_SHARE, constants[name]);
  return constants;
}
