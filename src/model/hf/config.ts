// A model from Hugging Face's config.json. The catalog is written in the same keys.
import { quote } from "../../trace/spelling.ts";
import { type LayerGroup, type Model, type ModelShape, sum, weights } from "../layers.ts";
import CLASSES from "./classes.json" with { type: "json" };
import { expertsOf } from "./feed_forward.ts";
import { isObject, Keys, type Refuse } from "./keys.ts";
import { precisionsOf } from "./quantization.ts";
import { loneLayers, stackOf } from "./stack.ts";

export interface Checkpoint {
  readonly name: string;
  /** The content of config.json, and of the hf_quant_config.json beside it. */
  readonly config: unknown;
  readonly quantConfig?: unknown;
  readonly refuse: Refuse;
}

const MOST_LAYERS = 1024;
const DEFAULT_MAX_LENGTH = 131072;

/** Words in the name of a key that may change a model's size or cost. */
const SIZING =
  /expert|moe|layer|head|dim|size|rank|window|mamba|ssm|att(n|ention)|ffn|mlp|kv|linear|conv|share|block|sparse|index|hidden|width/i;
/** Those among them that do not, that follow from keys which are read, or that change next to nothing. */
const HARMLESS = new RegExp(
  "bias|norm|eps|drop|scal(e|ing)|multiplier|softcap|rope|rotary|theta|token_(id|index)|image|video|vision|" +
    "init|loss|jitter|router|_act$|activation|dtype|implementation|mtp|nextn|output_|softmax|" +
    "logit|sink|temperature|overlap|kernels|residual|^(attention_)?chunk_size|^ep_size|qk_head_dim|" +
    "window_(layers|pattern)|attention_interval|index_topk_freq|index_skip|hash_layers|attn_res|" +
    "expert_group|bidirectional|^intermediate_size(_mlp)?$|^head_dim$|^sliding_window$|upcast|" +
    "(dt|time_step)_rank",
  "i",
);

export function modelFromConfig({ name, config, quantConfig, refuse }: Checkpoint): Model {
  const outer = new Keys(config, refuse);
  const keys = outer.nested("text_config", "llm_config", "language_config") ?? outer;
  const isTied = outer.flag("tie_word_embeddings");
  if (isTied !== undefined) keys.assume({ tie_word_embeddings: isTied });
  assumeClassDefaults(keys, keys.text("model_type") ?? outer.text("model_type"));
  refuseUnpriced(keys);
  const precisions = precisionsOf(
    quantizationIn(keys, outer, quantConfig),
    keys.text("expert_dtype"),
    keys.flag("enable_moe_block") === true,
  );
  const shape = {
    ...shapeOf(keys, name),
    weightBytes: Math.floor(precisions.usual.bits) / 8,
    kvBytes: precisions.kvBytes,
  };
  const groups = new Map<string, LayerGroup>();
  stackOf(keys, shape).forEach((block, at) => {
    for (const layer of block) {
      const priced = layer.weights.filter(({ count }) => count > 0)
        .map((each) => ({ ...each, format: precisions.formatOf(each.part, at) }));
      const key = JSON.stringify({ ...layer, weights: priced });
      groups.set(key, { ...layer, weights: priced, count: (groups.get(key)?.count ?? 0) + 1 });
    }
  });
  const table = shape.vocab * shape.width;
  // Some models look up a further embedding for each layer.
  const perLayer = (keys.count("hidden_size_per_layer_input") ?? 0) * shape.layers *
    (keys.count("vocab_size_per_layer_input") ?? shape.vocab);
  const caveats = unpricedKeys(keys, name);
  if (precisions.unknown) {
    caveats.push(
      `${name}: the quantization ${quote(precisions.unknown)} is priced as 16 bits, so the model ` +
        "looks larger and slower than it is; name its format with --quantization",
    );
  }
  if (precisions.strangers.length > 0) {
    caveats.push(
      `${name}: its quantization names modules that are not known, such as ` +
        `${
          quote(precisions.strangers[0])
        }. They keep the precision of the rest, so the model looks ` +
        "smaller than it is if they are exceptions, and larger if they are targets",
    );
  }
  return {
    ...shape,
    groups: [...groups.values()],
    ends: [
      weights("embedding", (shape.tiedEmbeddings ? 0 : table) + perLayer),
      { ...weights("head", table), format: precisions.formatOf("head") },
      weights("small", shape.width),
    ],
    encoderBytes: sum(["vision_config", "audio_config"], (key) => encoderBytes(outer.raw(key))),
    caveats,
  };
}

function assumeClassDefaults(keys: Keys, type = ""): void {
  for (const [types, defaults] of Object.entries(CLASSES)) {
    if (types.split(" ").includes(type)) keys.assume(defaults);
  }
}

function refuseUnpriced(keys: Keys): void {
  const remedy = "measure the server with `replay fit`, and use its --latency-profile";
  if (keys.flag("is_encoder_decoder")) {
    throw keys.error("is_encoder_decoder", `only decoders can be priced; ${remedy}`);
  }
  if (keys.raw("block_configs") !== undefined) {
    throw keys.error("block_configs", `layers of their own sizes cannot be priced; ${remedy}`);
  }
}

/** NVIDIA's file has the last word, and config.json may add what it lacks. */
function quantizationIn(keys: Keys, outer: Keys, quantConfig: unknown): unknown {
  const names = ["quantization_config", "compression_config"];
  const own = keys.raw(...names) ?? outer.raw(...names);
  const beside = isObject(quantConfig) ? quantConfig.quantization ?? quantConfig : undefined;
  const set = Object.entries(isObject(beside) ? beside : {}).filter(([, value]) => value !== null);
  return { ...(isObject(own) ? own : {}), ...Object.fromEntries(set) };
}

function shapeOf(keys: Keys, name: string): Omit<ModelShape, "weightBytes" | "kvBytes"> {
  const depth = ["num_hidden_layers", "n_layer", "num_layers"];
  keys.count(...depth);
  const layers = loneLayers(keys)?.length ?? keys.size(...depth);
  if (layers > MOST_LAYERS) throw keys.error(depth[0], `expected at most ${MOST_LAYERS}`);
  const width = keys.size("hidden_size", "n_embd");
  const heads = keys.size("num_attention_heads", "n_head");
  const kvHeads = keys.count("num_key_value_heads", "num_kv_heads", "multi_query_group_num");
  return {
    name,
    layers,
    width,
    heads,
    kvHeads: kvHeads || (keys.flag("multi_query") ? 1 : heads),
    headDim: keys.count("head_dim", "attention_head_dim", "kv_channels") || width / heads,
    vocab: keys.size("vocab_size", "padded_vocab_size"),
    maxLength: maxLengthOf(keys),
    tiedEmbeddings: keys.flag("tie_word_embeddings") ?? false,
    ...expertsOf(keys, width),
  };
}

/** As in vLLM, YaRN stretches the length that the model was trained on. */
function maxLengthOf(keys: Keys): number {
  const own = keys.count("max_position_embeddings", "n_positions", "seq_length");
  const rope = keys.raw("rope_scaling", "rope_parameters");
  const isYarn = isObject(rope) && (rope.rope_type ?? rope.type) === "yarn";
  const stretched = isYarn && Number(rope.original_max_position_embeddings) * Number(rope.factor);
  return Math.max(own || DEFAULT_MAX_LENGTH, Math.floor(stretched || 0));
}

function unpricedKeys(keys: Keys, name: string): string[] {
  const isSet = (value: unknown): boolean =>
    typeof value === "object" ? Object.keys(value ?? {}).length > 0 : Boolean(value);
  const names = keys.unread()
    .filter(({ name, value }) => isSet(value) && SIZING.test(name) && !HARMLESS.test(name))
    .map(({ name }) => quote(name));
  if (names.length === 0) return [];
  return [
    `${name}: the config's ${names.slice(0, 8).join(", ")} cannot be priced. Whatever weights, ` +
    "cache or work that adds is left out, so the model may look smaller and faster than it is; " +
    "`replay fit` can measure a real server",
  ];
}

/** An encoder is taken for a plain transformer in 16 bits. */
function encoderBytes(config: unknown): number {
  if (!isObject(config)) return 0;
  const size = (name: string): number => Number(config[name] ?? config[`vt_${name}`]) || 0;
  const width = size("hidden_size");
  const layers = size("num_hidden_layers") || size("depth");
  return 2 * layers * width * (4 * width + 2 * size("intermediate_size"));
}
