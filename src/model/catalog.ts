// The models and GPUs that the simulator knows by name. The data is in models.json and gpus.json.
import { InputError } from "../errors.ts";
import { bareName, nearNames, quote } from "../trace/spelling.ts";
import { type Gpu, GPUS, knownGpu } from "./gpus.ts";
import { modelFromConfig } from "./hf/config.ts";
import { type Model, quantizationsOf, requantized } from "./layers.ts";
import TABLE from "./models.json" with { type: "json" };
import type { Quantization } from "./precision.ts";

export { type Gpu, gpuKey, GPUS, knownGpu } from "./gpus.ts";

export const DEFAULT_MODEL = "meta-llama/llama-3.1-8b-instruct";
export const DEFAULT_GPU = "H100";

/** The keys of a config.json. One that is `like` another has that one's too. */
const CONFIGS: Readonly<
  Record<string, { readonly like?: string; readonly [key: string]: unknown }>
> = TABLE;

export const MODEL_NAMES: readonly string[] = Object.keys(CONFIGS);

/** How the names of quantized checkpoints end. */
const SUFFIXES: readonly (readonly [RegExp, Quantization])[] = [
  [/-(mx)?fp8(-(dynamic|block|kv))?$/, "fp8"],
  [/-mxfp4(-preview)?$/, "mxfp4"],
  [/-(nv)?fp4(-v\d)?$/, "nvfp4"],
  [/-(gptq-int8|(quantized\.)?w8a8|int8)$/, "int8"],
  [/-((awq|gptq)(-int4|-4bit)?|int4(-awq)?|(quantized\.)?w4a16)$/, "int4"],
  [/-bf16$/, "none"],
];

const built = new Map<string, Model>();

function entry(name: string): Model {
  const configOf = (name: string): object => {
    const { like, ...own } = CONFIGS[name];
    return { ...(like && configOf(like)), ...own };
  };
  const model = built.get(name) ?? modelFromConfig({
    name,
    config: configOf(name),
    refuse: (path, fault) => new Error(`the catalog's ${name} (${path.join(".")}): ${fault}`),
  });
  built.set(name, model);
  return model;
}

function baseName(name: string): string {
  return name.toLowerCase().replace(/\/+$/, "").replace(/^(.*(\/|--))?(meta-|nvidia-)?/, "");
}

/** A model's name whatever its case, with or without its organisation and its `-instruct`. */
export function modelKey(name: string): string {
  return bareName(baseName(name).replace(/-(instruct|thinking|chat|base|it|hf|v0\.1)\b/g, ""));
}

/** A listed model, or a checkpoint of one whose name ends in a format, such as `-FP8` or `-AWQ`. */
export function knownModel(name: string): Model | undefined {
  const given = name.toLowerCase().replace(/\/+$/, "");
  const [suffix, format] = SUFFIXES.find(([suffix]) => suffix.test(given)) ?? [];
  const maker = /^([\w.-]+)\/[^/]+$/.exec(given)?.[1];
  // Each maker quantizes a model in its own way.
  const names = MODEL_NAMES.filter((own) => !suffix || !maker || own.startsWith(`${maker}/`));
  const listed = names.find((own) => bareName(baseName(own)) === bareName(baseName(given))) ??
    names.find((own) => modelKey(own) === modelKey(given));
  if (listed) return entry(listed);
  const base = suffix && knownModel(given.replace(suffix, ""));
  if (!base || !format) return;
  const model = quantizationsOf(base)[0] === format ? base : requantized(base, format);
  // NVIDIA's checkpoints hold the scales of an FP8 cache, which vLLM then uses.
  const hasNarrowCache = (maker === "nvidia" && format !== "none") || given.endsWith("-kv");
  return { ...model, name, kvBytes: hasNarrowCache ? 1 : base.kvBytes };
}

export function findModel(name: string): Model {
  const found = knownModel(name);
  if (found) return found;
  const remedy = "give it the checkpoint's folder, or use a --latency-profile";
  throw unknown(
    "model",
    name,
    MODEL_NAMES,
    `${remedy} (--model-config-folder takes a config.json)`,
  );
}

export function findGpu(name: string, gpus: readonly Gpu[] = GPUS): Gpu {
  const found = knownGpu(name, gpus);
  if (found) return found;
  const names = gpus.map((gpu) => gpu.name);
  throw unknown("hardware", name, names, "or describe it with --hardware-config");
}

/** More names than this are not worth reading in a message. */
const MOST_LISTED = 30;

function unknown(kind: string, name: string, names: readonly string[], remedy: string): InputError {
  const near = nearNames(baseName(name), new Set(names.map(baseName)))
    .map((base) => names.find((own) => baseName(own) === base));
  const choices = near.length > 0
    ? `the nearest are ${near.join(", ")}`
    : names.length > MOST_LISTED
    ? "`replay catalog` lists the known ones"
    : `known: ${names.join(", ")}`;
  return new InputError(
    `unknown ${kind} ${quote(name)}; ${choices}. Use one with --${kind}, ${remedy}`,
  );
}
