// Models and GPUs that are not in the catalog: Hugging Face's config.json, and BLIS's hardware file.
import * as v from "valibot";
import {
  yamlAmount,
  yamlBoolean,
  yamlCount,
  type YamlFile,
  yamlPositive,
  yamlText,
} from "../trace/yaml_file.ts";
import { type Gpu, GPUS, type ModelShape } from "./catalog.ts";

const size = v.pipe(yamlCount, v.minValue(1, "expected 1 or more"));
const count = v.optional(yamlCount);

const STORAGE = {
  torch_dtype: v.optional(yamlText),
  dtype: v.optional(yamlText),
  tie_word_embeddings: v.optional(yamlBoolean),
  quantization_config: v.optional(v.record(v.string(), v.unknown())),
};

const SHAPE = v.object({
  num_hidden_layers: size,
  hidden_size: size,
  num_attention_heads: size,
  num_key_value_heads: v.optional(size),
  head_dim: v.optional(size),
  intermediate_size: size,
  moe_intermediate_size: v.optional(size),
  vocab_size: size,
  max_position_embeddings: v.optional(size, 131072),
  num_local_experts: count,
  num_experts: count,
  n_routed_experts: count,
  num_experts_per_tok: v.optional(size, 1),
  ...STORAGE,
});

/** Keys of architectures whose cost differs from that of plain attention and routed experts. */
const UNMODELLED = [
  "kv_lora_rank",
  "n_shared_experts",
  "shared_expert_intermediate_size",
  "layer_types",
];

const ignore = (): void => {};

/** Reads a config.json. `onUnmodelled` hears of each part that the simulator leaves out. */
export function modelFromConfig(
  file: YamlFile,
  name: string,
  onUnmodelled: (key: string) => void,
): ModelShape {
  const outer = file.check(v.object(STORAGE), { onUnknownKey: ignore });
  const data = file.data as Record<string, Record<string, unknown>>;
  const path = data.text_config ? ["text_config"] : [];
  const config = { ...outer, ...file.check(SHAPE, { path, onUnknownKey: ignore }) };
  for (const key of UNMODELLED) {
    const value = (data.text_config ?? data)[key];
    const isPlain = Array.isArray(value) && value.every((type) => type === "full_attention");
    if (value && !isPlain) onUnmodelled(key);
  }
  const experts = config.num_local_experts || config.num_experts || config.n_routed_experts || 1;
  const bytes = (config.torch_dtype ?? config.dtype) === "float32" ? 4 : 2;
  const quantization = config.quantization_config ?? {};
  return {
    name,
    layers: config.num_hidden_layers,
    width: config.hidden_size,
    heads: config.num_attention_heads,
    kvHeads: config.num_key_value_heads ?? config.num_attention_heads,
    headDim: config.head_dim ?? config.hidden_size / config.num_attention_heads,
    ffnWidth: (experts > 1 && config.moe_intermediate_size) || config.intermediate_size,
    vocab: config.vocab_size,
    maxLength: config.max_position_embeddings,
    experts,
    activeExperts: Math.min(experts, config.num_experts_per_tok),
    weightBytes: (quantizedBits(quantization) ?? bytes * 8) / 8,
    kvBytes: quantization.kv_cache_scheme ? 1 : bytes,
    tiedEmbeddings: config.tie_word_embeddings ?? false,
  };
}

/** Each quantizer names its width differently. */
function quantizedBits(quantization: Record<string, unknown>): number | undefined {
  const text = JSON.stringify(quantization);
  const bits = /"(?:bits|w_bit)":(\d+)|"weights":\{[^}]*"num_bits":(\d+)/.exec(text);
  if (bits) return Number(bits[1] ?? bits[2]);
  if (/"load_in_4bit":true|"quant_(method|algo)":"\w*fp4/i.test(text)) return 4;
  if (/"load_in_8bit":true|"quant_(method|algo)":"\w*fp8/i.test(text)) return 8;
}

const HARDWARE = v.record(
  v.string(),
  v.object({
    TFlopsPeak: yamlPositive,
    TFlopsFP8: v.optional(yamlAmount, 0),
    BwPeakTBs: yamlPositive,
    MemoryGiB: yamlPositive,
    LinkGBs: v.optional(yamlPositive),
  }),
);

/** PCIe 4.0 ×16, for a GPU whose link nobody has named. */
const DEFAULT_LINK_GB_PER_SEC = 32;

/** The GPUs of a hardware file, then those of the catalog. */
export function gpusFromConfig(file: YamlFile): Gpu[] {
  const described = Object.entries(file.check(HARDWARE, { onUnknownKey: ignore }));
  return described.map(([name, gpu]): Gpu => ({
    name,
    tflops: gpu.TFlopsPeak,
    fp8Tflops: gpu.TFlopsFP8,
    memoryTbPerSec: gpu.BwPeakTBs,
    memoryGiB: gpu.MemoryGiB,
    linkGbPerSec: gpu.LinkGBs ?? GPUS.find((known) => known.name === name)?.linkGbPerSec ??
      DEFAULT_LINK_GB_PER_SEC,
  })).concat(GPUS);
}
