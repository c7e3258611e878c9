// The model that the flags name: one of the catalog, or a checkpoint's folder.
import { existsSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { causeOf, InputError } from "../../errors.ts";
import { DEFAULT_MODEL, findModel } from "../../model/catalog.ts";
import { modelFromConfig } from "../../model/hf/config.ts";
import { isObject } from "../../model/hf/keys.ts";
import type { Model } from "../../model/layers.ts";
import { LIMITS } from "../../trace/limits.ts";
import { fileBytes, readText, textBlocks } from "../../trace/text_source.ts";
import { YamlFile } from "../../trace/yaml_file.ts";
import { claimInput } from "../output_file.ts";
import { warn } from "../stdio.ts";

interface Flags {
  readonly model?: string;
  readonly modelConfigFolder?: string;
}

/** Lists of excluded modules make real files of several MiB. */
const LARGEST_CONFIG_BYTES = 64 * 2 ** 20;

export async function modelOf(flags: Flags, headerModel?: string): Promise<Model> {
  const described = await describedModelOf(flags);
  if (described) return described;
  const name = flags.model ?? headerModel ?? DEFAULT_MODEL;
  try {
    return { ...findModel(name), ...(name.includes("/") && { source: name }) };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    if (flags.model === undefined) {
      throw new InputError(`the trace header's server.model: ${error.message}`);
    }
    if (!existsSync(name) || !statSync(name).isDirectory()) throw error;
    throw new InputError(`--model: ${name} holds no config.json; name a checkpoint's folder`);
  }
}

/** The model, if the flags name its files. */
export async function describedModelOf(flags: Flags): Promise<Model | undefined> {
  const { model, modelConfigFolder } = flags;
  const given = modelConfigFolder ?? model ?? "";
  const path = /\.json$/i.test(given) ? given : join(given, "config.json");
  if (modelConfigFolder === undefined && !(given && existsSync(path))) return;
  const folder = dirname(path);
  const quantPath = join(folder, "hf_quant_config.json");
  const { data, text } = await readJson(path);
  const described = modelFromConfig({
    name: (modelConfigFolder !== undefined && model) || nameOfFolder(resolve(folder)),
    config: data,
    quantConfig: existsSync(quantPath) ? (await readJson(quantPath)).data : undefined,
    refuse: (keys, fault) =>
      text.length > LIMITS.yamlBytes
        ? new InputError(`${path} (${keys.join(".")}): ${fault}`)
        : new YamlFile(text, path).error(keys, fault),
  });
  return { ...described, source: folder };
}

/** Hugging Face's cache keeps a checkpoint in `models--ORGANISATION--NAME/snapshots/HASH`. */
function nameOfFolder(folder: string): string {
  const cached = /models--([^/]+)\/snapshots\/[^/]+$/.exec(folder);
  return cached ? cached[1].replace("--", "/") : basename(folder);
}

async function readJson(path: string): Promise<{ data: unknown; text: string }> {
  claimInput(path);
  const text = await readText(textBlocks(fileBytes(path), path, warn), path, LARGEST_CONFIG_BYTES);
  try {
    // Python writes these words where JSON has no number.
    const strict = text.replace(/([[:,]\s*)(?:-?Infinity|NaN)(?=\s*[\]},])/g, "$1null");
    return { data: JSON.parse(strict), text };
  } catch (error) {
    const data = text.length <= LIMITS.yamlBytes && forgivingly(text, path);
    if (isObject(data)) return { data, text };
    throw new InputError(`${path} is not valid JSON (${causeOf(error)}); copy it again`);
  }
}

/** The YAML reader forgives what editors do to a file, such as a last comma. */
function forgivingly(text: string, path: string): unknown {
  try {
    return text.trim() && new YamlFile(text, path).data;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
  }
}
