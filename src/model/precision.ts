// The number formats of weights, and what users and quantizers call them.

export interface Format {
  /** For each weight, its share of the scales included. */
  readonly bits: number;
  /** The bits of its arithmetic on a GPU that has such arithmetic; 16 if only weights are narrow. */
  readonly arithmetic: 16 | 8 | 4;
  /** FP8 with a scale for each block of weights, and of activations, which takes further kernels. */
  readonly hasBlockScales?: boolean;
  /** What `--quantization` calls it. */
  readonly name: Quantization;
}

export const QUANTIZATIONS = ["none", "fp8", "int8", "int4", "nvfp4", "mxfp4"] as const;
export type Quantization = typeof QUANTIZATIONS[number];

export const FORMATS: Readonly<Record<Quantization, Format>> = {
  none: { name: "none", bits: 16, arithmetic: 16 },
  fp8: { name: "fp8", bits: 8, arithmetic: 8 },
  int8: { name: "int8", bits: 8, arithmetic: 8 },
  int4: groupedIntegers(4, 128),
  nvfp4: { name: "nvfp4", bits: 4.5, arithmetic: 4 },
  mxfp4: { name: "mxfp4", bits: 4.25, arithmetic: 8 },
};

export const BLOCK_FP8: Format = { ...FORMATS.fp8, hasBlockScales: true };

/** Integer weights with a 16-bit scale and a zero point for each group, as AWQ and GPTQ have. */
export function groupedIntegers(bits: number, group: number, hasZeros = true): Format {
  const scaleBits = group > 0 ? (16 + (hasZeros ? bits : 0)) / group : 0;
  return { name: bits > 4 ? "int8" : "int4", bits: bits + scaleBits, arithmetic: 16 };
}

/**
 * vLLM's methods. Each loads the checkpoint as it is if that is in one of the formats listed, and
 * otherwise stands for the first. One with no format only names the checkpoint's packaging.
 */
export const METHODS: Readonly<Record<string, readonly Quantization[]>> = {
  ...Object.fromEntries(QUANTIZATIONS.map((name) => [name, [name]])),
  ...named("bf16 bfloat16 fp16 float16", "none"),
  ...named("awq auto_awq awq_marlin gptq auto_gptq gptq_marlin moe_wna16", "int4", "int8"),
  ...named("bitsandbytes", "int4", "int8"),
  ...named("fbgemm_fp8 ptpc_fp8 deepseek_v4_fp8 modelopt_mxfp8 mxfp8", "fp8"),
  ...named("fp8_per_tensor fp8_per_block fp8_per_channel", "fp8"),
  ...named("modelopt", "fp8", "nvfp4"),
  ...named("modelopt_fp4 petit_nvfp4 nvfp4_per_token", "nvfp4"),
  ...named("fp4", "nvfp4", "mxfp4"),
  ...named("gpt_oss_mxfp4", "mxfp4"),
  ...named("experts_int8 int8_per_channel_weight_only", "int8"),
  ...named("auto compressed-tensors modelopt_mixed quark torchao inc"),
};

function named(names: string, ...formats: Quantization[]): Record<string, Quantization[]> {
  return Object.fromEntries(names.split(" ").map((name) => [name, formats]));
}

/** The bytes of a cached value, by vLLM's names. `auto` is the checkpoint's. */
export const KV_CACHE_DTYPES: Readonly<Record<string, 1 | 2 | undefined>> = {
  auto: undefined,
  bfloat16: 2,
  fp8: 1,
  bf16: 2,
  float16: 2,
  fp8_e4m3: 1,
  fp8_e5m2: 1,
  fp8_inc: 1,
  fp8_ds_mla: 1,
};
