// What a plan searches, and the flags that it hands on to each plan.
import type { Option } from "commander";
import { loadProfile } from "../../fit/profiled.ts";
import type { LaneChoices } from "../../search/plan/lane.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { BadValue, parseNumber } from "../../trace/spelling.ts";
import { flag, group } from "../flag.ts";
import { claimInput } from "../output_file.ts";
import { note, warn } from "../stdio.ts";
import { pairsOf, positive, wholeIn } from "../values.ts";
import { gpusOf, modelOf } from "./instance.ts";
import type { FormatFlags } from "./output.ts";
import { givenServerOf } from "./profile.ts";
import type { ScenarioFlags } from "./scenario.ts";
import type { SessionFlags } from "./sessions.ts";
import type { SimulatorFlags } from "./simulator.ts";
import type { SloFlags } from "./slo.ts";
import { sweepFlags } from "./sweep.ts";
import type { TraceFlags } from "./trace.ts";

/** These take a list here, which stays as text with commas. */
const LISTS = ["hardware", "quantization", "kvCacheDtype"] as const;

export interface PlanFlags
  extends TraceFlags, SessionFlags, ScenarioFlags, SimulatorFlags, SloFlags, FormatFlags {
  readonly gpuPrice?: Record<string, number>;
  readonly headroom?: number;
  readonly maxGpus?: number;
  readonly attainment?: number;
  readonly threads?: number;
  readonly metricsPath?: string;
  readonly reportHtml?: string;
}

export function planFlags(): Option[] {
  return group("Plan", [
    flag(
      "--gpu-price <list>",
      "of a GPU for an hour, such as H100=2.5,H200=3.5 (default: rank by the number of GPUs)",
      (text) =>
        Object.fromEntries(pairsOf(text, "=").map(([name, price]) => [name, positive(price)])),
    ),
    flag("--headroom <share>", "plan for this much more load, such as 0.2 or 20%", parseHeadroom),
    flag("--max-gpus <n>", "find the highest load on so many GPUs instead", wholeIn(1, 2 ** 16)),
    ...sweepFlags().filter((option) => ["attainment", "threads"].includes(option.name())),
  ]);
}

function parseHeadroom(text: string): number {
  const [number, percent] = text.split(/\s*(%)\s*$/);
  const share = parseNumber(number) / (percent ? 100 : 1);
  if (share >= 0 && share <= 10) return share;
  throw new BadValue("expected a share from 0 to 10, such as 0.2, or a percentage, such as 20%");
}

/** Lets the flags that a plan may try several values of take a list. */
export function withLists(options: Option[]): Option[] {
  for (const option of options) {
    if (!LISTS.some((key) => key === option.attributeName())) continue;
    const parse = option.parseArg ?? String;
    option.description += option.name() === "hardware"
      ? "; or a list, or those priced"
      : "; or a list";
    option.argParser((text) =>
      text.split(",").map((item) => parse(item.trim(), undefined)).join(",")
    );
  }
  return options;
}

/** With the flags that a replay needs to make the same choices. */
export async function choicesOf(
  flags: PlanFlags,
  header: TraceHeader,
): Promise<LaneChoices & { flags?: Record<string, string[]> }> {
  const [hardware, quantizations, kvCacheDtypes] = LISTS.map((key) =>
    flags[key] ? [...new Set(flags[key].split(","))] : undefined
  );
  const lists = { hardware, quantizations, kvCacheDtypes, prices: flags.gpuPrice };
  const simulator = await givenServerOf({
    ...flags,
    ...Object.fromEntries(LISTS.map((key) => [key, undefined])),
  });
  // A replay takes the header's CPU tier unless told otherwise, and a plan chooses its own.
  const implied: Record<string, string[]> = header.kv_offload
    ? { "kv-offloading-size": ["--kv-offloading-size", "0"] }
    : {};
  if (flags.latencyProfile !== undefined) {
    claimInput(flags.latencyProfile);
    return {
      ...lists,
      simulator,
      flags: implied,
      profile: await loadProfile(flags.latencyProfile, { warn }),
    };
  }
  const model = await modelOf(flags, header.server?.model);
  const choices = {
    ...lists,
    flags: implied,
    simulator: { ...simulator, model, gpus: await gpusOf(flags) },
  };
  if (flags.model !== undefined || flags.modelConfigFolder !== undefined) return choices;
  note(`planning for ${model.name}; --model changes it`);
  return { ...choices, flags: { ...implied, model: ["--model", model.name] } };
}

/** Keeps the text of each flag's value, wherever that comes from, so that it can be given again. */
export class GivenWords {
  readonly #options: readonly Option[];
  readonly #texts = new Map<string, string>();

  constructor(options: readonly Option[]) {
    this.#options = options;
    for (const option of options.filter(({ required }) => required)) {
      const parse = option.parseArg ?? String;
      option.argParser((text, earlier) => {
        this.#texts.set(option.attributeName(), text);
        return parse(text, earlier);
      });
    }
  }

  /** The words of each flag that is set, by its name. */
  of(flags: object): Record<string, string[]> {
    const words = new Map<string, [string, string[]]>();
    for (const option of this.#options) {
      const key = option.attributeName();
      const value = (flags as Record<string, unknown>)[key];
      const isSet = option.required ? value !== undefined : value === !option.negate;
      if (!isSet || words.has(key)) continue;
      words.set(key, [option.name(), [
        option.long!,
        ...option.required ? [this.#texts.get(key)!] : [],
      ]]);
    }
    return Object.fromEntries(words.values());
  }
}
