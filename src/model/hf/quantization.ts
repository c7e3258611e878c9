// The precision of each part of a checkpoint, from `quantization_config` or hf_quant_config.json.
// Quantizers name modules by each class's own paths, so a name is understood by its words.
import type { Part } from "../layers.ts";
import { BLOCK_FP8, type Format, FORMATS, groupedIntegers } from "../precision.ts";
import { isObject } from "./keys.ts";

type Data = Record<string, unknown>;

export interface Precisions {
  formatOf(part: Part, layer?: number): Format;
  /** Of the bulk of the weights. */
  readonly usual: Format;
  readonly kvBytes: number;
  /** The name of a method whose format is not known. */
  readonly unknown?: string;
  /** Names of modules that say nothing of which part they are. */
  readonly strangers: readonly string[];
}

const ATTENTION: Part[] = ["attention_in", "attention_out"];
const FEED_FORWARD: Part[] = ["dense", "shared", "routed"];
const IN_LAYERS: Part[] = [...ATTENTION, "linear", ...FEED_FORWARD];

/** The first that matches a module's name gives its parts. */
const MODULES: readonly (readonly [RegExp, readonly Part[]])[] = [
  [/vis(ion|ual)|audio|projector|merge|mtp|norm|bias|conv1d|index|router|in_proj_(a|b|ba)$/, []],
  [/(^|[._])gate$|eh_proj|embed/, []],
  [/lm_head|^head$|output_layer/, ["head"]],
  [/shared?_(expert|mlp)/, ["shared"]],
  [/experts/, ["routed"]],
  [/linear_attn|mamba|mixer\.(in|out)_proj/, ["linear"]],
  [/(^|\.)(o_proj|wo)$/, ["attention_out"]],
  [/(^|\.)(q|k|v|qkv|kv)(_[ab])?_proj/, ["attention_in"]],
  [/attn|attention/, ATTENTION],
  [/(gate|up|down)_proj|(^|\.)(w[123]|fc[12])$/, ["dense"]],
  [/(^|\.)(mlp|ffn|feed_forward)$/, FEED_FORWARD],
  [/moe$/, ["shared", "routed"]],
  [/^linear$|layers(\.[\d+d]+)?(\.mixer)?$/, IN_LAYERS],
];

/** @param expertsStandApart The experts are not within the module called `mlp`. */
export function precisionsOf(
  given: unknown,
  expertType: string | undefined,
  expertsStandApart: boolean,
): Precisions {
  const config = isObject(given) ? given : {};
  const formats = new Map<string, Format>();
  const strangers = new Set<string>();
  const assign = (names: unknown, format: Format): void => {
    for (const name of (Array.isArray(names) ? names : []).map(String)) {
      for (const { layers, parts } of modulesOf(name)) {
        if (!parts) strangers.add(name);
        const own = expertsStandApart && parts === FEED_FORWARD ? ["dense"] : parts ?? [];
        for (const part of own) for (const at of layers) formats.set(`${part} ${at}`, format);
      }
    }
  };
  const whole = wholeFormat(config);
  if (whole) assign(["Linear"], whole);
  if (expertType === "fp4") assign(["experts"], FORMATS.mxfp4);
  const listed = isObject(config.quantized_layers) ? Object.entries(config.quantized_layers) : [];
  for (const [name, layer] of listed) {
    const format = isObject(layer) ? namedFormat(layer.quant_algo) : undefined;
    if (format) assign([name], format);
  }
  if (listed.length === 0) {
    const groups = isObject(config.config_groups) ? Object.values(config.config_groups) : [];
    const isWide = (group: Data): number => Number(String(group.targets ?? "Linear") === "Linear");
    for (const group of groups.filter(isObject).sort((a, b) => isWide(b) - isWide(a))) {
      const format = groupFormat(group);
      if (format) assign(group.targets ?? ["Linear"], format);
    }
    for (const key of EXCLUSIONS) assign(config[key], FORMATS.none);
  }
  const narrow = [...formats.values()].find((format) => format !== FORMATS.none);
  const method = config.quant_method ?? config.quant_algo;
  const hasNarrowCache = Boolean(config.kv_cache_scheme ?? config.kv_cache_quant_algo);
  return {
    formatOf: (part, layer) =>
      formats.get(`${part} ${layer}`) ?? formats.get(`${part} any`) ?? FORMATS.none,
    strangers: [...strangers],
    usual: whole ?? narrow ?? FORMATS.none,
    kvBytes: hasNarrowCache ? 1 : 2,
    unknown: method && !whole && !narrow && !hasNarrowCache ? String(method) : undefined,
  };
}

const EXCLUSIONS = [
  "modules_to_not_convert",
  "ignored_layers",
  "ignore",
  "exclude",
  "exclude_modules",
  "llm_int8_skip_modules",
];

/** The layers and parts that a name, a glob or a regular expression stands for. */
function modulesOf(pattern: string): { layers: readonly string[]; parts?: readonly Part[] }[] {
  const name = pattern.toLowerCase().replace(/^re:|[\\^$]|\?:/g, "").replace(/[.*]+$/, "")
    .replace(/\.?\*/g, ".");
  const [, numbers] = /layers\.+([^.]+)/.exec(name) ?? [];
  const layers = layersOf(numbers);
  const rest = layers === ANY ? name : name.replace(numbers, "0");
  // `(q|k)_proj` is two names.
  const [, before = "", choices = rest, after = ""] = /^([^(]*)\(([^()]*)\)(.*)$/.exec(rest) ?? [];
  return choices.split("|").map((choice) => {
    const [, parts] = MODULES.find(([words]) => words.test(before + choice + after)) ?? [];
    return { layers, parts };
  });
}

const ANY = ["any"];
const NUMBERS = Array.from({ length: 256 }, (_, at) => String(at));

/** From `3`, or an expression such as `([0-2]|60)`. */
function layersOf(numbers = ""): readonly string[] {
  if (/^\d+$/.test(numbers)) return [numbers];
  if (!/\d/.test(numbers) || !/^[\d[\]()|?+-]{1,200}$/.test(numbers)) return ANY;
  try {
    const matcher = new RegExp(`^(${numbers})$`);
    return NUMBERS.filter((number) => matcher.test(number));
  } catch {
    return ANY;
  }
}

/** The format of every linear module, for the quantizers that have only one. */
function wholeFormat(config: Data): Format | undefined {
  if (config.load_in_4bit) return groupedIntegers(4, 64);
  if (config.load_in_8bit) return groupedIntegers(8, 0);
  const bits = Number(config.bits ?? config.w_bit);
  if (bits >= 1 && bits < 16) {
    return groupedIntegers(bits, Number(config.group_size ?? config.q_group_size ?? 128));
  }
  if (config.quant_method === "fp8" && config.weight_block_size) return BLOCK_FP8;
  const { global_quant_config: quark } = config;
  const quarkType = isObject(quark) && isObject(quark.weight) ? quark.weight.dtype : undefined;
  return namedFormat(config.quant_algo) ?? namedFormat(config.quant_method) ??
    namedFormat(quarkType);
}

/** From names such as `FP8`, `fbgemm_fp8`, `W4A16_NVFP4` and `INT4_AWQ`. */
function namedFormat(given: unknown): Format | undefined {
  const name = String(given).toLowerCase();
  const [, format] = ([
    [/nvfp4|modelopt_fp4/, FORMATS.nvfp4],
    [/fp4/, FORMATS.mxfp4],
    [/int4|w4a|awq|gptq/, FORMATS.int4],
    [/fp8/, FORMATS.fp8],
    [/int8|w8a/, FORMATS.int8],
  ] as const).find(([words]) => words.test(name)) ?? [];
  return format && /w\da16/.test(name) ? { ...format, arithmetic: 16 } : format;
}

/** One of compressed-tensors' `config_groups`. */
function groupFormat({ weights, input_activations: inputs }: Data): Format | undefined {
  if (!isObject(weights)) return;
  const [bits, group] = [Number(weights.num_bits), Number(weights.group_size ?? 0)];
  if (!(bits >= 1 && bits < 16)) return;
  const format = weights.type !== "float"
    ? groupedIntegers(bits, group, weights.symmetric === false)
    : weights.strategy === "block"
    ? BLOCK_FP8
    : FORMATS[bits > 4 ? "fp8" : group === 32 ? "mxfp4" : "nvfp4"];
  const inputBits = isObject(inputs) ? Number(inputs.num_bits) : 16;
  return { ...format, arithmetic: inputBits === 4 || inputBits === 8 ? inputBits : 16 };
}
