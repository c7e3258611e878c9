// What a deployment's GPUs hold, and how much KV cache is left.
import {
  type Deployment,
  DoesNotFit,
  drafterShare,
  gpuShare,
  lookbacksOf,
  sumLookbacks,
  tokenBytes,
} from "./deployment.ts";
import type { CacheLayout } from "./instance.ts";
import type { Span } from "./latency.ts";
import { bytesOf, type LayerGroup, layerWeights, type Model, sum } from "./layers.ts";

const GIB = 2 ** 30;

/** What a GPU needs besides weights and cache. docs/accuracy.md holds these to real servers. */
const OVERHEAD = {
  runtimeGiB: 0.4,
  /** The buffers of the libraries that join GPUs. */
  peersGiB: 1.2,
  /** Sampling keeps three 4-byte copies of each request's logits. */
  bytesPerLogit: 12,
  /** The 16-bit vectors of the model's width that a token has at once, its feed-forward ones aside. */
  activations: 6,
};

/** vLLM pads the fewer kind of layer up to the other if that is within this factor. */
const GROUP_SLACK = 1.25;
/** A state is stored as a whole number of blocks of at least this many tokens. */
const STATE_ALIGNMENT = 16;

export interface Limits {
  readonly memoryUtilization: number;
  readonly maxNumSeqs: number;
  readonly maxBatchedTokens: number;
  readonly blockTokens: number;
}

/** One copy, for a further token of a long context. */
export function kvBytesPerToken(model: Model): number {
  return sumLookbacks(
    model,
    (each) => each.keeps || each.isBorrowed ? 0 : tokenBytes(model, each, 1),
  );
}

/** What the layers of a model keep, on one GPU. */
interface Caches {
  /** For each token. */
  readonly fullBytes: number;
  readonly localBytes: number;
  readonly span?: Span;
  /** For each request. */
  readonly stateBytes: number;
  /** The tokens of one layer's cache that take as much as one layer's state. */
  readonly stateTokens: number;
}

function cachesOf(deployment: Deployment): Caches {
  const { model, tp } = deployment;
  const bytes = (isLocal: boolean) => ({ lookbacks = [] }: LayerGroup): number =>
    sum(
      lookbacks,
      (each) =>
        Boolean(each.keeps) === isLocal && !each.isBorrowed ? tokenBytes(model, each, tp) : 0,
    );
  const kinds = [bytes(false), bytes(true), ({ stateBytes = 0 }: LayerGroup) => stateBytes / tp]
    .map((of) => ({
      layers: sum(model.groups, (group) => of(group) > 0 ? group.count : 0),
      bytes: sum(model.groups, (group) => group.count * of(group)),
    }));
  // vLLM makes groups of equally many layers, and pads the last of each kind.
  const counts = kinds.map(({ layers }) => layers).filter((layers) => layers > 0);
  const [least, most] = [Math.min(...counts), Math.max(...counts)];
  const group = most < least * GROUP_SLACK ? most : least;
  const [fullBytes, localBytes, stateBytes] = kinds.map(({ layers, bytes }) =>
    layers && bytes * Math.ceil(layers / group) * group / layers
  );
  const [full, , state] = kinds;
  const drafterBytes = drafterShare(deployment) * (full.bytes + kinds[1].bytes);
  return {
    fullBytes: fullBytes && fullBytes + drafterBytes,
    localBytes,
    span: lookbacksOf(model).find(({ keeps }) => keeps)?.keeps,
    stateBytes,
    stateTokens: state.layers && full.layers &&
      (state.bytes / state.layers) / (full.bytes / full.layers),
  };
}

/** The bytes of a block on one GPU, and what a request holds where layers differ. */
export function blocksOf(
  deployment: Deployment,
  blockTokens: number,
): { gpuBlockBytes: number; cacheLayout?: CacheLayout } {
  const { fullBytes, localBytes, span, stateBytes, stateTokens } = cachesOf(deployment);
  const unitBytes = fullBytes || localBytes;
  // With no attention at all, a block is one request's state.
  const gpuBlockBytes = Math.ceil(unitBytes * blockTokens || stateBytes);
  if (!span && stateBytes === 0) return { gpuBlockBytes };
  const alignment = blockTokens * Math.ceil(STATE_ALIGNMENT / blockTokens);
  return {
    gpuBlockBytes,
    cacheLayout: {
      keepsAll: fullBytes > 0,
      ...(span && { local: { ...span, weight: localBytes / unitBytes } }),
      stateBlocks: Math.ceil(stateBytes / gpuBlockBytes),
      hitTokens: Math.ceil(stateTokens / alignment) * alignment || blockTokens,
    },
  };
}

/** The blocks of one rank that fit beside the weights and each GPU's own needs. */
export function kvBlocks(deployment: Deployment, limits: Limits): number {
  const { model, gpu, tp, ranks } = deployment;
  const held = (all: Model["ends"]): number =>
    sum(all, (each) => bytesOf(each) * gpuShare(deployment, each));
  const weightBytes = held(layerWeights(model)) * (1 + drafterShare(deployment)) +
    held(model.ends) + model.encoderBytes / tp;
  const innerWidth = 3 * model.activeExperts * model.ffnWidth / tp;
  const stepBytes = Math.max(
    limits.maxNumSeqs * model.vocab * OVERHEAD.bytesPerLogit,
    limits.maxBatchedTokens * 2 * (OVERHEAD.activations * model.width + innerWidth),
  );
  const neededGiB = (weightBytes + stepBytes) / GIB + OVERHEAD.runtimeGiB +
    (tp > 1 || (ranks > 1 && model.experts > 1) ? OVERHEAD.peersGiB : 0);
  const { gpuBlockBytes } = blocksOf(deployment, limits.blockTokens);
  const usableGiB = gpu.usableGiB * limits.memoryUtilization;
  return blocksWithin(deployment, neededGiB, usableGiB, gpuBlockBytes);
}

/** All figures are of one GPU. */
export function blocksWithin(
  { model, gpu, tp, ranks }: Deployment,
  neededGiB: number,
  usableGiB: number,
  blockBytes: number,
): number {
  const blocks = Math.floor((usableGiB - neededGiB) * GIB / blockBytes);
  if (blocks > 0) return blocks;
  const gpus = tp * ranks;
  throw new DoesNotFit(
    `${model.name} does not fit on ${gpus} × ${gpu.name}: it needs ` +
      `${(gpus * neededGiB).toFixed(1)} GiB before any KV cache and has ` +
      `${(gpus * usableGiB).toFixed(1)}; raise --tp or --gpu-memory-utilization, ` +
      "use --quantization, or set --total-kv-blocks",
  );
}
