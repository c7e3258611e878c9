import assert from "node:assert/strict";
import { modelFromConfig } from "../../src/model/hf/config.ts";
import { instanceConfig } from "../../src/model/instance_options.ts";
import {
  activeParameters,
  familyOf,
  layerWeights,
  parameters,
  weightBytes,
} from "../../src/model/layers.ts";
import { kvBytesPerToken } from "../../src/model/memory.ts";

/** A block has 4 × 64² of attention and 3 × 64 × 256 of feed-forward weights, and two norms. */
const TINY = {
  num_hidden_layers: 4,
  hidden_size: 64,
  num_attention_heads: 4,
  intermediate_size: 256,
  vocab_size: 100,
};
const [ATTENTION, DENSE, NORMS, ENDS] = [16384, 49152, 128, 2 * 6400 + 64];
const EXPERTS = { num_experts: 8, num_experts_per_tok: 2, moe_intermediate_size: 32 };

const read = (keys, quantConfig) =>
  modelFromConfig({
    name: "m",
    config: { ...TINY, ...keys },
    quantConfig,
    refuse: (path, fault) => new Error(`${path.join(".")}: ${fault}`),
  });
const counts = (model) => {
  const kinds = {};
  for (const { kind, count } of model.groups) kinds[kind] = (kinds[kind] ?? 0) + count;
  return kinds;
};
const formats = (model) => {
  const parts = {};
  for (const { part, format } of layerWeights(model)) (parts[part] ??= new Set()).add(format.name);
  delete parts.small;
  return Object.fromEntries(
    Object.entries(parts).map(([part, names]) => [part, [...names].join()]),
  );
};

Deno.test("a plain config gives its weights and its cache, in 16 bits even if stored in 32", () => {
  const model = read({ torch_dtype: "float32" });
  assert.equal(parameters(model), 4 * (ATTENTION + DENSE + NORMS) + ENDS);
  assert.equal(weightBytes(model), 2 * parameters(model));
  assert.equal(activeParameters(model), parameters(model) - 6400);
  assert.equal(kvBytesPerToken(model), 4 * 2 * 64 * 2);
  assert.deepEqual(model.caveats, []);
  assert.equal(parameters(read({ tie_word_embeddings: true })), parameters(model) - 6400);
});

Deno.test("each way to say which layers have experts gives the same layers", () => {
  for (
    const keys of [
      { first_k_dense_replace: 2 },
      { interleave_moe_layer_step: 2 },
      { decoder_sparse_step: 2 },
      { mlp_only_layers: [0, 3] },
      { moe_layer_freq: [0, 0, 1, 1] },
      { mlp_layer_types: ["dense", "dense", "sparse", "sparse"] },
    ]
  ) assert.deepEqual(counts(read({ ...EXPERTS, ...keys })), { full: 4, dense: 2, experts: 2 });
});

Deno.test("shared experts always run, and a model with only experts needs no dense width", () => {
  const routed = read({ ...EXPERTS, intermediate_size: undefined });
  const shared = read({ ...EXPERTS, n_shared_experts: 1 });
  assert.equal(parameters(routed) - activeParameters(routed), 4 * 6 * 3 * 64 * 32 + 6400);
  assert.equal(activeParameters(shared) - activeParameters(routed), 4 * 3 * 64 * 32);
});

Deno.test("a window holds without layer_types, unless it is switched off", () => {
  const kinds = (keys) => counts(read({ sliding_window: 128, ...keys }));
  assert.deepEqual(kinds({}), { sliding: 4, dense: 4 });
  assert.deepEqual(kinds({ use_sliding_window: false }), { full: 4, dense: 4 });
  assert.deepEqual(kinds({ model_type: "qwen2" }), { full: 4, dense: 4 });
  assert.deepEqual(kinds({ model_type: "gemma2" }), { sliding: 2, full: 2, dense: 4 });
  assert.equal(kvBytesPerToken(read({ sliding_window: 128 })), 0);
  assert.equal(
    instanceConfig({ model: read({ sliding_window: 128 }) }).cacheLayout.keepsAll,
    false,
  );
});

Deno.test("keys that a config leaves out are those of its class", () => {
  const text_config = {
    ...TINY,
    num_hidden_layers: 12,
    vocab_size: undefined,
    model_type: "gemma3_text",
  };
  const model = read({ text_config: JSON.parse(JSON.stringify(text_config)) });
  assert.deepEqual([model.vocab, model.tiedEmbeddings], [262208, true]);
  assert.deepEqual(counts(model), { sliding: 10, full: 2, dense: 12 });
});

Deno.test("in a hybrid pattern each block is one layer, and only attention has a cache", () => {
  const model = read({ hybrid_override_pattern: "M-M*E", ssm_state_size: 16, ...EXPERTS });
  assert.deepEqual(counts(model), { linear: 2, dense: 1, full: 1, experts: 1 });
  assert.equal(kvBytesPerToken(model), 2 * 64 * 2);
  assert.equal(familyOf(model), "full+linear+dense+experts");
});

Deno.test("hf_quant_config.json gives the precision of the weights and of the cache", () => {
  const model = read({}, { quantization: { quant_algo: "FP8", kv_cache_quant_algo: "FP8" } });
  assert.equal(weightBytes(model), 4 * (ATTENTION + DENSE + 2 * NORMS) + 2 * ENDS);
  assert.equal(kvBytesPerToken(model), 4 * 2 * 64);
});

Deno.test("AWQ and GPTQ narrow the layers, but neither the embeddings nor the arithmetic", () => {
  for (const [bits, each] of [[4, 4 + 20 / 128], [8, 8 + 24 / 128]]) {
    const model = read({ quantization_config: { quant_method: "gptq", bits, group_size: 128 } });
    assert.equal(weightBytes(model), 4 * ((ATTENTION + DENSE) * each / 8 + 2 * NORMS) + 2 * ENDS);
    assert.ok(layerWeights(model).every(({ format }) => format.arithmetic === 16));
  }
});

Deno.test("modules are excluded by name, glob or expression, in every layer or in some", () => {
  const left = (...ignore) =>
    formats(read({
      ...EXPERTS,
      n_shared_experts: 1,
      first_k_dense_replace: 1,
      quantization_config: { quant_algo: "NVFP4", ignore },
    }));
  const all = left();
  assert.deepEqual(new Set(Object.values(all)), new Set(["nvfp4"]));
  assert.deepEqual(left("lm_head", "model.layers.2.mlp.gate", "re:.*mlp.gate$", "*visual*"), all);
  assert.deepEqual(left("re:.*self_attn.*"), {
    ...all,
    attention_in: "none",
    attention_out: "none",
  });
  assert.deepEqual(left("model.layers.*.mlp.shared_experts*"), { ...all, shared: "none" });
  assert.deepEqual(left("re:.*mlp\\.(gate|up|down)_proj.*"), { ...all, dense: "none" });
  assert.equal(left("model.layers.1.*").routed, "none,nvfp4");
  assert.deepEqual(left("re:.*\\.(q|k|v|o)_proj$"), left("self_attn"));
  assert.deepEqual(left("re:model\\.layers\\.([0-1]|9)\\..*"), left("layers.0", "layers.1"));
});

Deno.test("several config_groups give each part its own precision", () => {
  const config_groups = {
    narrow: { targets: ["re:.*mlp.*"], weights: { num_bits: 4, type: "int", group_size: 128 } },
    wide: { targets: ["Linear"], weights: { num_bits: 8, type: "float" } },
  };
  const model = read({
    quantization_config: { quant_method: "compressed-tensors", config_groups },
  });
  assert.deepEqual(formats(model), { attention_in: "fp8", attention_out: "fp8", dense: "int4" });
});

Deno.test("what cannot be priced is refused, or named with the direction of the error", () => {
  assert.match(read({ zero_expert_num: 256 }).caveats[0], /"zero_expert_num".*smaller and faster/);
  assert.match(read({ quantization_config: { quant_method: "aqlm" } }).caveats[0], /aqlm.*larger/);
  assert.match(read({ quantization_config: { bits: 4, ignore: ["xyz"] } }).caveats[0], /"xyz"/);
  assert.throws(() => read({ layer_types: Array(4).fill("conv") }), /layer_types: .*"conv"/);
  assert.throws(() => read({ layer_types: ["full_attention"] }), /lists 1 layers/);
  assert.throws(() => read({ block_configs: [{}] }), /block_configs/);
  assert.throws(() => read({ num_experts: 8 }), /num_experts_per_tok: this key is missing/);
  assert.throws(() => read({ hidden_size: "wide" }), /hidden_size/);
  assert.throws(() => read({ num_hidden_layers: 1e9 }), /at most 1024/);
  assert.throws(() => read({ intermediate_size: [1, 2, 3, 4] }), /differ by layer/);
});
