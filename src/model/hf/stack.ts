// Which layers a config.json stacks, in order.
import { quote } from "../../trace/spelling.ts";
import type { Span } from "../latency.ts";
import type { Layer, ModelShape } from "../layers.ts";
import { attentionLayer } from "./attention.ts";
import { denseLayer, expertLayer, hasExperts } from "./feed_forward.ts";
import type { Keys } from "./keys.ts";
import { linearLayer } from "./linear.ts";

type Kind = "full" | "sliding" | "chunked" | "linear" | "dense" | "experts";

/** What lists of layers call each kind. */
const KINDS = new Map(
  Object.entries({
    full: "* attention full_attention deepseek_sparse_attention",
    sliding: "sliding_attention",
    chunked: "chunked_attention",
    linear: "M mamba linear_attention",
    dense: "- mlp",
    experts: "E moe",
  }).flatMap(([kind, names]) => names.split(" ").map((name) => [name, kind as Kind])),
);

/** For a class whose blocks are each one layer, those layers, by the names that it gives them. */
export function loneLayers(keys: Keys): readonly Kind[] | undefined {
  const pattern = keys.raw("hybrid_override_pattern");
  const listed = keys.list("layers_block_type");
  const key = pattern === undefined ? "layers_block_type" : "hybrid_override_pattern";
  const names = pattern === undefined ? listed : [...String(pattern)];
  const kinds = names?.map((name) => kindOf(keys, key, name));
  return kinds?.some((kind) => kind === "dense" || kind === "experts") ? kinds : undefined;
}

/** The layers of each block. */
export function stackOf(keys: Keys, shape: ModelShape): Layer[][] {
  const lone = loneLayers(keys);
  return Array.from({ length: shape.layers }, (_, at) => {
    const kinds = lone ? [lone[at]] : [mixerAt(keys, shape, at), ...feedForwardAt(keys, shape, at)];
    return kinds.map((kind) => {
      if (kind === "dense") return denseLayer(keys, shape);
      if (kind === "experts") return expertLayer(keys, shape);
      if (kind === "linear") return linearLayer(keys, shape);
      return attentionLayer(keys, shape, at, spanOf(keys, kind, shape));
    });
  });
}

function kindOf(keys: Keys, key: string, name: unknown): Kind {
  const kind = KINDS.get(String(name));
  if (kind) return kind;
  const remedy = "measure the server with `replay fit`, and use its --latency-profile";
  throw keys.error(key, `a layer of the kind ${quote(String(name))} cannot be priced; ${remedy}`);
}

function feedForwardAt(keys: Keys, { experts, layers }: ModelShape, at: number): Kind[] {
  if (experts === 1 || !hasExperts(keys, layers, at)) return ["dense"];
  // With this key the experts stand beside the dense block, not in its place.
  return keys.flag("enable_moe_block") ? ["dense", "experts"] : ["experts"];
}

function mixerAt(keys: Keys, { layers }: ModelShape, at: number): Kind {
  for (const key of ["layer_types", "layers_block_type"]) {
    const listed = keys.list(key, layers);
    if (listed) return kindOf(keys, key, listed[at]);
  }
  const isLastOf = (key: string): boolean => (at + 1) % (keys.count(key) || 1) === 0;
  const period = keys.count("attn_layer_period") || 1;
  const isLinear = !isLastOf("full_attention_interval") ||
    at % period !== (keys.count("attn_layer_offset") ?? 0) ||
    keys.list("attn_type_list", layers)?.[at] === 0 ||
    keys.nested("linear_attn_config")?.list("kda_layers")?.includes(at + 1);
  if (isLinear) return "linear";
  const windows = keys.list("hybrid_layer_pattern", layers);
  if (windows) return windows[at] ? "sliding" : "full";
  if (keys.count("attention_chunk_size")) {
    const rotary = keys.list("no_rope_layers")?.[at];
    return (rotary === undefined ? isLastOf("no_rope_layer_interval") : !rotary)
      ? "full"
      : "chunked";
  }
  const isUsed = keys.flag("use_sliding_window");
  if (!keys.count("sliding_window", "sliding_window_size") || isUsed === false) return "full";
  if (isUsed && at < (keys.count("max_window_layers") ?? 0)) return "full";
  const pattern = keys.raw("sliding_window_pattern");
  if (typeof pattern === "string" && /^[LG]+$/.test(pattern)) {
    return pattern[at % pattern.length] === "L" ? "sliding" : "full";
  }
  return pattern !== undefined && isLastOf("sliding_window_pattern") ? "full" : "sliding";
}

/** A span that no context outgrows is none. */
function spanOf(keys: Keys, kind: Kind, { maxLength }: ModelShape): Span | undefined {
  if (kind === "full") return;
  const span: Span = kind === "chunked"
    ? { kind: "chunk", tokens: keys.size("attention_chunk_size") }
    : { kind: "window", tokens: keys.size("sliding_window", "sliding_window_size") };
  return span.tokens < maxLength ? span : undefined;
}
