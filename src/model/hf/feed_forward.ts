// Feed-forward layers, dense or with experts, from a config.json.
import { type Layer, type ModelShape, weights } from "../layers.ts";
import type { Keys } from "./keys.ts";

const WIDTH = ["intermediate_size", "ffn_hidden_size", "ffn_dim", "n_inner"];

/** How many experts there are, how many a token uses, and how wide one is. */
export function expertsOf(
  keys: Keys,
  width: number,
): Pick<ModelShape, "experts" | "activeExperts" | "ffnWidth"> {
  const named = keys.count(
    "num_local_experts",
    "num_experts",
    "n_routed_experts",
    "moe_num_experts",
  );
  const experts = keys.flag("enable_moe_block") === false ? 1 : named || 1;
  const active = [
    "num_experts_per_tok",
    "num_experts_per_token",
    "experts_per_token",
    "top_k_experts",
    "moe_topk",
    "moe_k",
  ];
  const ownWidth = keys.count("moe_intermediate_size", "expert_intermediate_size");
  keys.count(...active);
  return {
    experts,
    activeExperts: experts > 1 ? Math.min(experts, keys.size(...active)) : 1,
    ffnWidth: (experts > 1 && ownWidth) || plainWidth(keys, width),
  };
}

/** Classes without a gate are four times as wide as the model, unless they say otherwise. */
function plainWidth(keys: Keys, width: number): number {
  return matrices(keys) === 2 ? keys.count(...WIDTH) || 4 * width : keys.size(...WIDTH);
}

function matrices(keys: Keys): number {
  const isGated = keys.flag("gated_mlp") ?? keys.text("mlp_hidden_act") !== "relu2";
  return isGated ? 3 : 2;
}

export function denseLayer(keys: Keys, { width }: ModelShape): Layer {
  const inner = keys.count("intermediate_size_mlp", "dense_intermediate_size") ||
    plainWidth(keys, width);
  return {
    kind: "dense",
    weights: [weights("dense", matrices(keys) * width * inner), weights("small", width)],
  };
}

export function expertLayer(keys: Keys, { width, experts, ffnWidth }: ModelShape): Layer {
  const sharedCount = keys.count(
    "n_shared_experts",
    "num_shared_experts",
    "num_shared_expert",
    "moe_num_shared_experts",
  );
  const sharedWidth = keys.count(
    "shared_expert_intermediate_size",
    "moe_shared_expert_intermediate_size",
    "shared_intermediate_size",
    "share_expert_dim",
  ) || (sharedCount ?? 0) * ffnWidth;
  // Some models narrow a token before its experts, and widen it after them.
  const narrow = keys.count("moe_latent_size", "routed_expert_hidden_size") ?? 0;
  return {
    kind: "experts",
    weights: [
      weights("routed", experts * matrices(keys) * (narrow || width) * ffnWidth),
      weights("shared", matrices(keys) * width * sharedWidth),
      weights("shared", 2 * width * narrow, true),
      weights("small", width * (experts + 1), true),
    ],
  };
}

/** Whether layer `at` of a model with experts has them. Each class has its own way to say so. */
export function hasExperts(keys: Keys, layers: number, at: number): boolean {
  const frequency = Array.isArray(keys.raw("moe_layer_freq"))
    ? keys.list("moe_layer_freq", layers)![at] !== 0
    : at % (keys.count("moe_layer_freq") || 1) === 0;
  const step = keys.count("decoder_sparse_step", "interleave_moe_layer_step", "moe_layer_interval");
  const period = keys.count("expert_layer_period") || 1;
  const first = keys.count("first_k_dense_replace", "num_dense_layers", "moe_layer_start_index");
  return [
    frequency,
    (at + 1) % (step || 1) === 0,
    at % period === (keys.count("expert_layer_offset") ?? 0),
    at >= (first ?? 0),
    at <= (keys.count("moe_layer_end_index") ?? at),
    !keys.list("mlp_only_layers")?.includes(at),
    keys.list("moe_layers")?.includes(at) ?? true,
    keys.list("mlp_layer_types", layers)?.[at] !== "dense",
  ].every(Boolean);
}
