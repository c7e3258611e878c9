// The layers that mix tokens, from a config.json.
import type { Span } from "../latency.ts";
import { type Layer, type Lookback, type ModelShape, weights } from "../layers.ts";
import type { Keys } from "./keys.ts";

/** The kernels of sparse attention keep 128 one-byte values and a 4-byte scale for each token. */
const INDEX_SCALE_BYTES = 4;
/** `fp8_ds_mla` keeps its 64 rotary values in two bytes, and four scales. */
const SPARSE_LATENT_EXTRA_BYTES = 80;
/** 448 values in one byte, 64 in two, and their scales, for a head of 512. */
const COMPRESSED_VALUE_BYTES = 584 / 512;
/** Layers that compress no more than this pick what they read with an index. */
const INDEXED_RATIO = 4;

/** The attention of layer `at`, which looks back as far as `span`, or all the way. */
export function attentionLayer(keys: Keys, shape: ModelShape, at: number, span?: Span): Layer {
  const ratios = keys.list("compress_ratios", shape.layers);
  if (ratios) return compressed(keys, shape, Number(ratios[at]));
  const layer = keys.count("kv_lora_rank")
    ? latent(keys, shape, span)
    : grouped(keys, shape, at, span);
  const index = tokenIndex(keys, shape, at) ?? blockIndex(keys, shape, at);
  if (!index) return layer;
  const [own] = layer.lookbacks!;
  const sees: Span = { kind: "window", tokens: index.picks };
  const narrowExtraBytes = layer.kind === "latent" ? SPARSE_LATENT_EXTRA_BYTES : 0;
  return {
    kind: "sparse",
    weights: [...layer.weights, weights("attention_in", index.weights, true)],
    // Each query has keys of its own, so a prompt is computed as a reply is.
    lookbacks: [
      { ...own, sees, narrowExtraBytes, prefillFlops: own.decodeFlops },
      ...index.lookbacks,
    ],
  };
}

/** Multi-head or grouped-query attention. Some models size their two kinds of layer apart. */
function grouped(keys: Keys, shape: ModelShape, at: number, span?: Span): Layer {
  const { width } = shape;
  const local = (name: string): number | undefined => span && keys.count(`swa_${name}`);
  const global = (name: string): number | undefined => span ? undefined : keys.count(name);
  const heads = local("num_attention_heads") ?? shape.heads;
  const kvHeads = local("num_key_value_heads") ?? global("num_global_key_value_heads") ??
    shape.kvHeads;
  const keyDim = local("head_dim") ?? global("global_head_dim") ?? shape.headDim;
  const valueDim = local("v_head_dim") ?? keys.count("v_head_dim") ?? keyDim;
  const gate = keys.flag("attn_output_gate", "attention_output_gate") ? heads * valueDim : 0;
  const projectsValues = !(keys.flag("attention_k_eq_v") && !span);
  const inputs = heads * keyDim + gate + kvHeads * (keyDim + (projectsValues ? valueDim : 0));
  const flops = 2 * heads * (keyDim + valueDim);
  const lookback = {
    values: kvHeads * (keyDim + valueDim),
    kvHeads,
    keeps: span,
    sees: span,
    isBorrowed: at >= shape.layers - (keys.count("num_kv_shared_layers") ?? 0),
    scores: heads,
    prefillFlops: flops,
    decodeFlops: flops,
  };
  return {
    kind: !span ? "full" : span.kind === "window" ? "sliding" : "chunked",
    weights: [
      weights("attention_in", width * inputs),
      weights("attention_out", width * heads * valueDim),
      weights("small", width),
    ],
    lookbacks: [lookback],
    hasWideNorm: keys.text("qk_norm_type") === "per_layer",
  };
}

/** MLA: one narrow vector a token. A prompt widens it to heads; a reply attends to it as it is. */
function latent(keys: Keys, { width, heads }: ModelShape, span?: Span): Layer {
  const rank = keys.size("kv_lora_rank");
  const queryRank = keys.count("q_lora_rank") ?? 0;
  const [plain, rotary] = [keys.size("qk_nope_head_dim"), keys.count("qk_rope_head_dim") ?? 0];
  const valueDim = keys.size("v_head_dim");
  const gate = keys.flag("mla_use_output_gate") ? width * valueDim : 0;
  const widening = (queryRank || width) * (plain + rotary) + rank * (plain + valueDim) + gate;
  return {
    kind: "latent",
    weights: [
      weights("attention_in", width * (queryRank + rank + rotary), true),
      weights("attention_in", heads * widening),
      weights("attention_out", width * heads * valueDim),
      weights("small", width + queryRank + rank),
    ],
    lookbacks: [{
      values: rank + rotary,
      kvHeads: 1,
      keeps: span,
      sees: span,
      scores: heads,
      prefillFlops: 2 * heads * (plain + rotary + valueDim),
      decodeFlops: 2 * heads * (2 * rank + rotary),
    }],
  };
}

/** What picks the tokens that sparse attention reads, by a cheap look at all of them. */
interface Index {
  readonly picks: number;
  readonly weights: number;
  readonly lookbacks: readonly Lookback[];
}

/** DeepSeek's, with one entry for each `ratio` tokens. */
function tokenIndex(keys: Keys, shape: ModelShape, at: number, ratio = 1): Index | undefined {
  const picks = keys.count("index_topk");
  if (!picks) return;
  const [heads, dim] = [keys.size("index_n_heads"), keys.size("index_head_dim")];
  const later = at + 1 - (keys.count("index_skip_topk_offset") ?? 0);
  const listed = keys.list("indexer_types", shape.layers)?.[at];
  const isShared = listed
    ? listed === "shared"
    : later > 0 && later % (keys.count("index_topk_freq") || 1) !== 0;
  if (isShared) return { picks, weights: 0, lookbacks: [] };
  const flops = 2 * heads * dim / ratio;
  const values = (dim + INDEX_SCALE_BYTES) / ratio;
  return {
    picks: picks * ratio,
    weights: (keys.count("q_lora_rank") || shape.width) * heads * dim + shape.width * (dim + heads),
    lookbacks: [{
      values,
      valueBytes: 1,
      kvHeads: 1,
      scores: 0,
      prefillFlops: flops,
      decodeFlops: flops,
    }],
  };
}

/** One that picks whole blocks. */
function blockIndex(keys: Keys, { width, layers }: ModelShape, at: number): Index | undefined {
  const sparse = keys.nested("sparse_attention_config");
  if (!sparse || sparse.flag("use_sparse_attention") === false) return;
  if (sparse.list("sparse_attention_freq", layers)?.[at] === 0) return;
  const [heads, dim] = [sparse.size("sparse_num_index_heads"), sparse.size("sparse_index_dim")];
  const flops = 2 * heads * dim;
  return {
    picks: sparse.size("sparse_topk_blocks") * sparse.size("sparse_block_size"),
    weights: width * dim * (heads + 1),
    lookbacks: [{ values: dim, kvHeads: 1, scores: 0, prefillFlops: flops, decodeFlops: flops }],
  };
}

/** A short window of whole tokens, and one entry for each `ratio` tokens before it. */
function compressed(keys: Keys, shape: ModelShape, ratio: number): Layer {
  const { width, heads, headDim } = shape;
  const [queryRank, outRank] = [keys.size("q_lora_rank"), keys.size("o_lora_rank")];
  const window: Span = { kind: "window", tokens: keys.size("sliding_window") };
  const index = ratio > 1 && ratio <= INDEXED_RATIO ? tokenIndex(keys, shape, 0, ratio) : undefined;
  const entries = (each: number): Lookback => ({
    values: headDim / each,
    valueBytes: COMPRESSED_VALUE_BYTES,
    kvHeads: 1,
    scores: heads / each,
    prefillFlops: 4 * heads * headDim / each,
    decodeFlops: 4 * heads * headDim / each,
  });
  const sees = index && { kind: window.kind, tokens: index.picks };
  const compressor = ratio > 1 ? 2 * width * headDim * (index ? 2 : 1) : 0;
  const narrowing = width * (queryRank + headDim) + compressor + (index?.weights ?? 0);
  return {
    kind: "compressed",
    weights: [
      weights("attention_in", narrowing, true),
      weights("attention_in", queryRank * heads * headDim),
      weights("attention_out", outRank * (heads * headDim + keys.size("o_groups") * width)),
      weights("small", width),
    ],
    lookbacks: [
      { ...entries(1), keeps: window, sees: window },
      ...(ratio > 1 ? [{ ...entries(ratio), sees }] : []),
      ...(index?.lookbacks ?? []),
    ],
  };
}
