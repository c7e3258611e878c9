// The constants of the physical model. scripts/tune.ts writes constants.json; docs/accuracy.md says how.
import TUNED from "./constants.json" with { type: "json" };
import type { Engine } from "./deployment.ts";
import type { Generation } from "./gpus.ts";

/** Shares of a data sheet's rate, or of another such share. None is above {@link MOST_SHARE}. */
export const SHARES = [
  // Of the memory's bandwidth; then, of those, what 4-bit weights and a 1-byte cache reach.
  ...["weightRead", "expertRead", "cacheRead", "narrowRead", "narrowCacheRead"],
  // Of peak arithmetic.
  ...["matrix", "promptAttention", "decodeAttention"],
  // Of `matrix`: in 8 bits, in 4, with block scales, with weights unpacked first, and for experts.
  ...["matrix8", "matrix4", "blockMatrix", "unpackedMatrix", "expertMatrix"],
  // Of the link's speed.
  ...["nvlink", "pcie"],
  // Of the time to read the weights, what arithmetic can use for free.
  "overlap",
  // Of the new experts that a token would touch if tokens chose at random, those that it does.
  "expertSpread",
] as const;

export const MOST_SHARE = 0.96;

type Cost =
  // FLOPs' worth of time to unpack a weight, and to normalise an attention score.
  | "unpackFlops"
  | "softmaxFlops"
  // What a decoder's token pays on top, as a multiple of its arithmetic and of its traffic.
  | "smallMatrix"
  | "smallReduce"
  // The columns that each slice of an expert wastes, and the busiest GPU's load above the mean.
  | "thinExpert"
  | "imbalance"
  // How often a token's activations cross the memory in a layer, and for each of its experts.
  | "activationPasses"
  | "routingPasses"
  // A layer's kernels: by its kind, on top for latent or sparse attention, and on top by its format.
  | `${"attention" | "dense" | "experts" | "latent" | "sparse" | "cast" | "blockCast" | "unpack"}Us`
  // For each layer: launching it without a graph, a step with a prompt, and each decoder.
  | `${"launch" | "promptLayer" | "decodeLayer"}Us`
  // Starting an all-reduce, each further GPU in it, and starting an all-to-all.
  | `${"allReduce" | "hop" | "allToAll"}Us`
  // A step and each request in it; the same on top without asynchronous scheduling; reaching the queue.
  | `${"step" | "request" | "sync" | "syncRequest" | "join"}Us`;

export type Constants = Readonly<Record<typeof SHARES[number] | Cost, number>>;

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
