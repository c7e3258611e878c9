// A model as a list of kinds of layer, each with its own weights, cache and cost. A transformer
// block is two layers here: one that mixes tokens, and a feed-forward one.
import type { Span } from "./latency.ts";
import { BLOCK_FP8, type Format, FORMATS, type Quantization } from "./precision.ts";

/** What a quantizer may treat apart. `small` is norms, routers and the like, which none touches. */
export type Part =
  | "attention_in"
  | "attention_out"
  | "linear"
  | "dense"
  | "shared"
  | "routed"
  | "small"
  | "embedding"
  | "head";

export interface Weights {
  readonly part: Part;
  readonly count: number;
  readonly format: Format;
  /** Every tensor-parallel rank has all of them. */
  readonly isCopied?: boolean;
}

/** A cache of earlier tokens, and the attention that reads it. */
export interface Lookback {
  /** For each token, over all heads. */
  readonly values: number;
  /** The bytes of a value where the kernel fixes them, whatever the KV cache's type. */
  readonly valueBytes?: number;
  /** What a token takes besides, in a cache of 1-byte values. */
  readonly narrowExtraBytes?: number;
  /** The cache splits over at most this many GPUs; further ones hold copies. */
  readonly kvHeads: number;
  /** What is kept, and what a token attends to. Absent: everything. */
  readonly keeps?: Span;
  readonly sees?: Span;
  /** It reads the cache of an earlier layer. */
  readonly isBorrowed?: boolean;
  /** For each pair of a query and a key, over all heads. */
  readonly scores: number;
  readonly prefillFlops: number;
  readonly decodeFlops: number;
}

/** In the order in which a family's name lists them. */
const LAYER_KINDS = [
  "full",
  "sliding",
  "chunked",
  "latent",
  "sparse",
  "compressed",
  "linear",
  "dense",
  "experts",
] as const;

export interface Layer {
  readonly kind: typeof LAYER_KINDS[number];
  readonly weights: readonly Weights[];
  readonly lookbacks?: readonly Lookback[];
  /** It norms queries and keys over all heads at once, for which its GPUs must meet once more. */
  readonly hasWideNorm?: boolean;
  /** What a linear or Mamba layer holds for each request. */
  readonly stateBytes?: number;
}

export interface LayerGroup extends Layer {
  readonly count: number;
}

/** The sizes of a plain transformer, which are all that `trained-physics` reads. */
export interface ModelShape {
  readonly name: string;
  readonly layers: number;
  readonly width: number;
  readonly heads: number;
  readonly kvHeads: number;
  readonly headDim: number;
  /** Of one expert, where there are several. */
  readonly ffnWidth: number;
  readonly vocab: number;
  readonly maxLength: number;
  /** 1 and 1 when dense. */
  readonly experts: number;
  readonly activeExperts: number;
  readonly weightBytes: number;
  readonly kvBytes: number;
  /** The output head shares the input embedding's weights. */
  readonly tiedEmbeddings: boolean;
}

export interface Model extends ModelShape {
  readonly groups: readonly LayerGroup[];
  /** The embeddings and the output head. */
  readonly ends: readonly Weights[];
  /** Of vision and audio encoders, which take memory and no time. */
  readonly encoderBytes: number;
  /** What `vllm serve` would be given for it, if not its name. */
  readonly source?: string;
  /** The parts of its config that could not be priced. */
  readonly caveats: readonly string[];
}

/** 16-bit weights. */
export function weights(part: Part, count: number, isCopied = false): Weights {
  return { part, count, format: FORMATS.none, ...(isCopied && { isCopied }) };
}

export function sum<T>(items: readonly T[], of: (item: T) => number): number {
  return items.reduce((total, item) => total + of(item), 0);
}

/** The weights of all layers, each counted as often as its layer occurs. */
export function layerWeights({ groups }: Model): Weights[] {
  return groups.flatMap(({ count, weights }) =>
    weights.map((each) => ({ ...each, count: each.count * count }))
  );
}

export function bytesOf({ count, format }: Weights): number {
  return count * format.bits / 8;
}

export function parameters(model: Model): number {
  return sum([...layerWeights(model), ...model.ends], ({ count }) => count);
}

/** Those that one token is multiplied by. An input embedding is only looked up. */
export function activeParameters(model: Model): number {
  const shares = { routed: model.activeExperts / model.experts, embedding: 0 };
  const all = [...layerWeights(model), ...model.ends];
  return Math.round(
    sum(all, ({ part, count }) => count * (shares[part as keyof typeof shares] ?? 1)),
  );
}

export function weightBytes(model: Model): number {
  return Math.round(sum([...layerWeights(model), ...model.ends], bytesOf));
}

/** The kinds of layer that a model has, such as `latent+dense+experts`. Errors are known by this. */
export function familyOf({ groups }: Model): string {
  return LAYER_KINDS.filter((kind) => groups.some((group) => group.kind === kind)).join("+");
}

/** The formats of its layers that are narrower than 16 bits, the one with the most weights first. */
export function quantizationsOf(model: Model): Quantization[] {
  const narrow = layerWeights(model).filter(({ format }) => format.name !== "none");
  return [...new Set(narrow.sort((a, b) => b.count - a.count).map(({ format }) => format.name))];
}

/** The model as a usual checkpoint in that format would be. */
export function requantized(model: Model, name: Quantization): Model {
  // Of models with experts, most FP4 checkpoints leave attention in 16 bits, and most FP8 ones scale by block.
  const sparesAttention = model.experts > 1 && (name === "nvfp4" || name === "mxfp4");
  const format = model.experts > 1 && name === "fp8" ? BLOCK_FP8 : FORMATS[name];
  const formatOf = (part: Part): Format => {
    const isFeedForward = part === "dense" || part === "shared" || part === "routed";
    return part === "small" || (sparesAttention && !isFeedForward) ? FORMATS.none : format;
  };
  return {
    ...model,
    weightBytes: Math.floor(FORMATS[name].bits) / 8,
    ends: model.ends.map((each) => ({ ...each, format: FORMATS.none })),
    groups: model.groups.map((group) => ({
      ...group,
      weights: group.weights.map((each) => ({ ...each, format: formatOf(each.part) })),
    })),
  };
}
