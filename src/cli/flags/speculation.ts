// Speculative decoding, in BLIS's flags and in vLLM's.
import type { Option } from "commander";
import { InputError } from "../../errors.ts";
import type { InstanceOptions } from "../../model/instance_options.ts";
import { isObject } from "../../model/hf/keys.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag, refuseTogether, refuseWithout } from "../flag.ts";
import { warn } from "../stdio.ts";
import { numberIn, wholeIn } from "../values.ts";
import { withVllmNames } from "./vllm_values.ts";

export interface SpeculationFlags {
  readonly numSpeculativeTokens?: number;
  readonly speculativeAcceptanceLength?: number;
  readonly speculativeAcceptanceRate?: number;
  readonly speculativeMethod?: string;
  readonly speculativeConfig?: Omit<SpeculationFlags, "speculativeConfig">;
}

const MOST_DRAFTS = 64;
const parseDrafts = wholeIn(0, MOST_DRAFTS);
const parseLength = numberIn(1, MOST_DRAFTS + 1);

export function speculationFlags(): Option[] {
  return [
    ...withVllmNames(
      flag("--num-speculative-tokens <n>", "tokens drafted in a step (default 0)", parseDrafts),
      "--spec-tokens",
    ),
    flag("--speculative-acceptance-length <n>", "mean tokens gained in a step", parseLength),
    flag("--speculative-acceptance-rate <share>", "or the share of drafts kept", numberIn(0, 1)),
    ...withVllmNames(
      flag(
        "--speculative-method <name>",
        "eagle or mtp (default), or ngram, whose drafts are free",
      ),
      "--spec-method",
    ),
    flag("--speculative-config <json>", "the same in vLLM's form", parseConfig).hideHelp(),
  ];
}

function parseConfig(text: string): SpeculationFlags {
  let config: unknown;
  try {
    config = JSON.parse(text);
  } catch { /* Refused below. */ }
  if (!isObject(config)) throw new BadValue('expected JSON such as {"num_speculative_tokens": 3}');
  const { num_speculative_tokens: drafts, synthetic_acceptance_length: length, method } = config;
  return {
    // vLLM takes a number that is left out from the drafter's config, where it is nearly always 1.
    numSpeculativeTokens: parseDrafts(String(drafts ?? 1)),
    speculativeAcceptanceLength: length ? parseLength(String(length)) : undefined,
    speculativeMethod: method ? String(method) : config.model === "ngram" ? "ngram" : undefined,
  };
}

export function speculationOf(
  flags: SpeculationFlags,
): Pick<InstanceOptions, "speculation" | "speculationMethod"> {
  refuseTogether(flags, ["speculativeAcceptanceLength", "speculativeAcceptanceRate"]);
  const { speculativeConfig: config, speculativeAcceptanceRate: rate } = flags;
  const drafts = flags.numSpeculativeTokens ?? config?.numSpeculativeTokens;
  if (drafts === undefined) {
    refuseWithout(
      flags,
      ["speculativeAcceptanceLength", "speculativeAcceptanceRate", "speculativeMethod"],
      "--num-speculative-tokens",
    );
  }
  if (!drafts) return {};
  const acceptanceLength = flags.speculativeAcceptanceLength ??
    (rate === undefined ? config?.speculativeAcceptanceLength : 1 + rate * drafts);
  if (acceptanceLength === undefined) {
    throw new InputError(
      "--num-speculative-tokens needs --speculative-acceptance-length, which depends on the " +
        "traffic: vLLM logs it as the mean acceptance length, and 2.5 is usual for 3 drafts",
    );
  }
  if (acceptanceLength > drafts + 1) {
    throw new InputError(
      `--speculative-acceptance-length ${acceptanceLength} is more than ${drafts} drafts and one ` +
        `token of the model's own; lower it to ${drafts + 1}, or raise --num-speculative-tokens`,
    );
  }
  const method = (flags.speculativeMethod ?? config?.speculativeMethod)?.toLowerCase();
  if (method && !/^(eagle|ngram|suffix|medusa)|mtp$/.test(method)) {
    warn(
      `the drafter of the speculative method ${method} is priced as one layer, as EAGLE's is, so ` +
        "a larger one will look too fast",
    );
  }
  return { speculation: { drafts, acceptanceLength }, speculationMethod: method };
}
