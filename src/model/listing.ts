// The catalog as `replay catalog` gives it.
import { InputError } from "../errors.ts";
import { bareName, quote } from "../trace/spelling.ts";
import { measuredError } from "./accuracy.ts";
import { findModel, MODEL_NAMES } from "./catalog.ts";
import { GPUS } from "./gpus.ts";
import { activeParameters, familyOf, parameters, quantizationsOf, weightBytes } from "./layers.ts";
import { kvBytesPerToken } from "./memory.ts";

export interface Listing {
  readonly models: readonly {
    readonly name: string;
    readonly family: string;
    readonly quantization: string;
    readonly parameters: number;
    readonly active_parameters: number;
    readonly weight_bytes: number;
    readonly kv_bytes_per_token: number;
    readonly max_model_len: number;
    /** In the time per token, of the measured runs of its family. */
    readonly median_error: number | null;
  }[];
  readonly gpus: readonly {
    readonly name: string;
    readonly aliases: readonly string[];
    readonly memory_gib: number;
    readonly memory_tb_per_sec: number;
    readonly tflops: number;
    readonly fp8_tflops: number | null;
    readonly fp4_tflops: number | null;
    readonly link_gb_per_sec: number;
  }[];
}

export function listing(word = ""): Listing {
  const matches = (name: string): boolean => bareName(name).includes(bareName(word));
  const models = MODEL_NAMES.filter(matches).map(findModel).map((model) => ({
    name: model.name,
    family: familyOf(model),
    quantization: quantizationsOf(model)[0] ?? "none",
    parameters: parameters(model),
    active_parameters: activeParameters(model),
    weight_bytes: weightBytes(model),
    kv_bytes_per_token: Math.round(kvBytesPerToken(model)),
    max_model_len: model.maxLength,
    median_error: measuredError(model)?.median ?? null,
  }));
  const gpus = GPUS.filter(({ name, aliases }) => [name, ...aliases].some(matches)).map((gpu) => ({
    name: gpu.name,
    aliases: gpu.aliases,
    memory_gib: gpu.memoryGiB,
    memory_tb_per_sec: gpu.memoryTbPerSec,
    tflops: gpu.tflops,
    fp8_tflops: gpu.fp8Tflops || null,
    fp4_tflops: gpu.fp4Tflops || null,
    link_gb_per_sec: gpu.linkGbPerSec,
  }));
  if (models.length + gpus.length > 0) return { models, gpus };
  throw new InputError(`no model or GPU has ${quote(word)} in its name; leave it out to list all`);
}
