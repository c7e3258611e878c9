// A model on its GPUs, and the ways in which it can be split over them.
import { InputError } from "../errors.ts";
import type { Gpu } from "./gpus.ts";
import { type Lookback, type Model, sum, type Weights } from "./layers.ts";

/** The servers whose speed has been measured, by their `--server-type`. */
export const ENGINES = ["vllm", "sglang", "tensorrt-llm"] as const;
export type Engine = typeof ENGINES[number];

export interface Parallelism {
  /** How many GPUs share each layer of a rank. */
  readonly tp: number;
  /** Data-parallel ranks. Experts are split over the GPUs of all of them. */
  readonly ranks: number;
  /** Each GPU holds whole experts, not a slice of each. */
  readonly expertParallel: boolean;
}

export interface Deployment extends Parallelism {
  readonly model: Model;
  readonly gpu: Gpu;
  readonly engine: Engine;
  readonly asyncScheduling: boolean;
  /** The tokens that are drafted for each decoder in a step. */
  readonly drafts: number;
  /** A further layer drafts them, as with EAGLE and MTP; otherwise they are looked up for free. */
  readonly hasDrafter: boolean;
}

/** A model cannot run on these GPUs, though it may on others. */
export class DoesNotFit extends InputError {}

/** Why vLLM would not start with the model so split, if it would not. */
export function splitFault(
  model: Model,
  { tp, ranks, expertParallel }: Parallelism,
): string | undefined {
  const kvHeads = lookbacksOf(model).map(({ kvHeads }) => kvHeads);
  const divides = (tp: number): boolean =>
    model.heads % tp === 0 && kvHeads.every((heads) => heads % tp === 0 || tp % heads === 0);
  if (!divides(tp)) {
    const valid = Array.from({ length: Math.min(model.heads, 16) }, (_, at) => at + 1).filter(
      divides,
    );
    const heads = model.heads % tp === 0
      ? `${Math.max(...kvHeads)} KV heads`
      : `${model.heads} attention heads`;
    return `--tp ${tp} does not divide the ${heads} of ${model.name}; use ${valid.join(", ")}`;
  }
  if (expertParallel && model.experts === 1) {
    return `--enable-expert-parallel needs experts, and ${model.name} has none; leave it out`;
  }
  if (expertParallel && tp * ranks > model.experts) {
    return `--enable-expert-parallel cannot share the ${model.experts} experts of ${model.name} ` +
      `among ${tp * ranks} GPUs; lower --tp or --dp`;
  }
}

/**
 * The splits over at most `mostGpus` that are worth trying, fewest GPUs first: powers of two, and
 * data or expert parallelism only with experts, since ranks without them are just more instances.
 */
export function parallelismsOf(model: Model, mostGpus = 8): Parallelism[] {
  const splits: Parallelism[] = [];
  for (let gpus = 1; gpus <= mostGpus; gpus *= 2) {
    splits.push({ tp: gpus, ranks: 1, expertParallel: false });
    for (let tp = gpus; tp >= 1 && gpus > 1; tp /= 2) {
      splits.push({ tp, ranks: gpus / tp, expertParallel: true });
    }
  }
  return splits.filter((split) => splitFault(model, split) === undefined);
}

/** The share of these weights that one GPU holds. */
export function gpuShare({ tp, ranks }: Parallelism, { part, isCopied }: Weights): number {
  return isCopied ? 1 : 1 / (part === "routed" ? tp * ranks : tp);
}

/** The bytes that one token adds to a cache on one of `tp` GPUs. */
export function tokenBytes(model: Model, lookback: Lookback, tp: number): number {
  const { values, valueBytes = model.kvBytes, narrowExtraBytes = 0, kvHeads } = lookback;
  return (values * valueBytes + (valueBytes === 1 ? narrowExtraBytes : 0)) / Math.min(tp, kvHeads);
}

/** Each kind of cache that the model has. */
export function lookbacksOf({ groups }: Model): Lookback[] {
  return groups.flatMap(({ lookbacks = [] }) => lookbacks);
}

/** Adds up something of each cache of each layer. */
export function sumLookbacks({ groups }: Model, of: (lookback: Lookback) => number): number {
  return sum(groups, ({ count, lookbacks = [] }) => count * sum(lookbacks, of));
}

/** A drafter is about one block of the model. This is the share of all layers that it adds. */
export function drafterShare({ model, drafts, hasDrafter }: Deployment): number {
  return drafts > 0 && hasDrafter ? 1 / model.layers : 0;
}
