// The layers that keep a fixed state in place of a cache, from a config.json.
import { type Layer, type ModelShape, type Part, weights } from "../layers.ts";
import type { Keys } from "./keys.ts";

interface Recurrence {
  /** The name that quantizers know its projections by. */
  readonly part: Part;
  /** The widths of what is projected from the input, and of what is projected back. */
  readonly inputs: number;
  readonly outputs: number;
  readonly stateValues: number;
  readonly isStateFloat32: boolean;
  /** A short convolution over this many channels keeps all but one of its taps. */
  readonly channels: number;
  readonly taps: number;
}

export function linearLayer(keys: Keys, shape: ModelShape): Layer {
  const kimi = keys.nested("linear_attn_config");
  const layer = kimi
    ? deltaAttention(kimi)
    : keys.count("linear_num_value_heads")
    ? gatedDeltaNet(keys)
    : keys.count("ssm_state_size", "mamba_d_state")
    ? mamba(keys, shape)
    : lightning(shape);
  const { channels, taps } = layer;
  return {
    kind: "linear",
    weights: [
      weights(layer.part, shape.width * (layer.inputs + layer.outputs)),
      weights("small", shape.width + channels * taps),
    ],
    stateBytes: layer.stateValues * (layer.isStateFloat32 ? 4 : 2) + 2 * channels * (taps - 1),
  };
}

function gatedDeltaNet(keys: Keys): Recurrence {
  const [heads, keyDim] = [keys.size("linear_num_value_heads"), keys.size("linear_key_head_dim")];
  const outputs = heads * keys.size("linear_value_head_dim");
  const channels = 2 * keys.size("linear_num_key_heads") * keyDim + outputs;
  return {
    part: "linear",
    inputs: channels + outputs + 2 * heads,
    outputs,
    stateValues: outputs * keyDim,
    isStateFloat32: keys.text("mamba_ssm_dtype") === "float32",
    channels,
    taps: keys.count("linear_conv_kernel_dim") || 4,
  };
}

function deltaAttention(keys: Keys): Recurrence {
  const dim = keys.size("head_dim");
  const outputs = keys.size("num_heads") * dim;
  return {
    part: "attention_in",
    inputs: 3 * outputs + (keys.flag("use_full_rank_gate") ? outputs : dim) + dim,
    outputs,
    stateValues: outputs * dim,
    isStateFloat32: true,
    channels: 3 * outputs,
    taps: keys.count("short_conv_kernel_size") || 4,
  };
}

function mamba(keys: Keys, { width }: ModelShape): Recurrence {
  const state = keys.size("ssm_state_size", "mamba_d_state");
  const heads = keys.count("mamba_num_heads", "mamba_n_heads") ?? 0;
  const expanded = width * (keys.count("expand", "mamba_expand") || 2);
  const outputs = heads * (keys.count("mamba_head_dim", "mamba_d_head") ?? 0) || expanded;
  const channels = outputs + 2 * (keys.count("n_groups", "mamba_n_groups") || 1) * state;
  return {
    part: "linear",
    inputs: outputs + channels + heads,
    outputs,
    stateValues: outputs * state,
    isStateFloat32: keys.text("mamba_ssm_cache_dtype") === "float32",
    channels,
    taps: keys.count("conv_kernel", "mamba_d_conv") || 4,
  };
}

/** Linear attention with the heads of the model's other layers, and a gate. */
function lightning({ heads, headDim }: ModelShape): Recurrence {
  const outputs = heads * headDim;
  const state = { stateValues: outputs * headDim, isStateFloat32: false, channels: 0, taps: 1 };
  return { part: "attention_in", inputs: 4 * outputs, outputs, ...state };
}
