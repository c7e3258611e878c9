// The models and GPUs that the simulator knows by name.
import { InputError } from "../errors.ts";
import { bareName, nearNames, quote } from "../trace/spelling.ts";

/** The shape of a decoder-only transformer. */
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

/** One GPU, from its data sheet. Arithmetic rates are dense, not sparse. */
export interface Gpu {
  readonly name: string;
  readonly tflops: number;
  /** 0 if it has no FP8. */
  readonly fp8Tflops: number;
  readonly memoryTbPerSec: number;
  readonly memoryGiB: number;
  /** To its peers, in one direction. */
  readonly linkGbPerSec: number;
}

export const DEFAULT_MODEL = "meta-llama/llama-3.1-8b-instruct";
export const DEFAULT_GPU = "H100";

function model(name: string, ...sizes: number[]): ModelShape {
  const [layers, width, heads, kvHeads, headDim, ffnWidth, vocab, maxLength] = sizes;
  const [experts = 1, activeExperts = 1] = sizes.slice(8);
  const shape = { layers, width, heads, kvHeads, headDim, ffnWidth, vocab, maxLength };
  const storage = { weightBytes: 2, kvBytes: 2, tiedEmbeddings: false };
  return { name, ...shape, experts, activeExperts, ...storage };
}

export const MODELS: readonly ModelShape[] = [
  model(DEFAULT_MODEL, 32, 4096, 32, 8, 128, 14336, 128256, 131072),
  model("meta-llama/llama-3.1-70b-instruct", 80, 8192, 64, 8, 128, 28672, 128256, 131072),
  model("meta-llama/llama-3.3-70b-instruct", 80, 8192, 64, 8, 128, 28672, 128256, 131072),
  model("meta-llama/llama-2-7b-hf", 32, 4096, 32, 32, 128, 11008, 32000, 4096),
  model("meta-llama/llama-2-70b-hf", 80, 8192, 64, 8, 128, 28672, 32000, 4096),
  model("codellama/codellama-34b-instruct-hf", 48, 8192, 64, 8, 128, 22016, 32000, 16384),
  model("qwen/qwen2.5-7b-instruct", 28, 3584, 28, 4, 128, 18944, 152064, 32768),
  model("qwen/qwen3-8b", 36, 4096, 32, 8, 128, 12288, 151936, 40960),
  model("qwen/qwen3-14b", 40, 5120, 40, 8, 128, 17408, 151936, 40960),
  model("qwen/qwen3-32b", 64, 5120, 64, 8, 128, 25600, 151936, 40960),
  model("qwen/qwen3-30b-a3b", 48, 2048, 32, 4, 128, 768, 151936, 40960, 128, 8),
  model("qwen/qwen3-235b-a22b", 94, 4096, 64, 4, 128, 1536, 151936, 40960, 128, 8),
  model("mistralai/mistral-nemo-instruct-2407", 40, 5120, 32, 8, 128, 14336, 131072, 131072),
  model("mistralai/mixtral-8x7b-v0.1", 32, 4096, 32, 8, 128, 14336, 32000, 32768, 8, 2),
];

function gpu(name: string, ...figures: number[]): Gpu {
  const [tflops, fp8Tflops, memoryTbPerSec, memoryGiB, linkGbPerSec] = figures;
  return { name, tflops, fp8Tflops, memoryTbPerSec, memoryGiB, linkGbPerSec };
}

export const GPUS: readonly Gpu[] = [
  gpu(DEFAULT_GPU, 989.5, 1979, 3.35, 80, 450),
  gpu("H200", 989.5, 1979, 4.8, 141, 450),
  gpu("B200", 2250, 4500, 7.7, 180, 900),
  gpu("A100-80", 312, 0, 2.039, 80, 300),
  gpu("A100-SXM", 312, 0, 2.039, 80, 300),
  gpu("A100-40", 312, 0, 1.555, 40, 300),
  gpu("L40S", 362.05, 733, 0.864, 48, 32),
  gpu("RTX4090", 165.2, 330.3, 1.008, 24, 32),
  // The Server Edition. The Workstation Edition has faster memory.
  gpu("RTXPRO6000", 503.8, 1007.6, 1.597, 96, 64),
  gpu("RTXPRO6000-WS", 503.8, 1007.6, 1.792, 96, 64),
];

/** A model's name whatever its case, with or without its organisation and its `-instruct`. */
export function modelKey(name: string): string {
  return bareName(name.replace(/^.*\/(meta-)?|-(instruct(-2507)?|hf|v0\.1)\b/gi, ""));
}

export function knownModel(name: string): ModelShape | undefined {
  return MODELS.find((model) => modelKey(model.name) === modelKey(name));
}

export function findModel(name: string): ModelShape {
  const found = knownModel(name);
  if (found) return found;
  throw unknown(
    "model",
    name,
    MODELS,
    "give its config.json with --model-config-folder, or use a --latency-profile",
  );
}

export function findGpu(name: string, gpus: readonly Gpu[] = GPUS): Gpu {
  const found = gpus.find((gpu) => bareName(gpu.name) === bareName(name));
  if (found) return found;
  throw unknown("hardware", name, gpus, "or describe it with --hardware-config");
}

function unknown(
  kind: string,
  name: string,
  entries: readonly { name: string }[],
  remedy: string,
): InputError {
  const names = entries.map((entry) => entry.name);
  const near = nearNames(name, names);
  const choices = near.length > 0
    ? `the nearest are ${near.join(", ")}`
    : `known: ${names.join(", ")}`;
  return new InputError(
    `unknown ${kind} ${quote(name)}; ${choices}. Use one with --${kind}, ${remedy}`,
  );
}
