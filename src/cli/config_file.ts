// --config: a YAML file that holds any flag by its name, and Veeksha's traffic block.
import { type Command, InvalidArgumentError, type Option } from "commander";
import * as v from "valibot";
import { BadValue, bareName, nearNames, parseBoolean, quote } from "../trace/spelling.ts";
import {
  yamlAmount,
  yamlBoolean,
  yamlChoice,
  yamlCount,
  YamlFile,
  type YamlPath,
  yamlPositive,
} from "../trace/yaml_file.ts";
import { ARRIVAL_KINDS } from "../workload/arrivals.ts";
import { blisFlagRefusal } from "./blis_flags.ts";
import { claimInput } from "./output_file.ts";
import { warn } from "./stdio.ts";

const CONFIG_VERSION = 1;

/** Rival ways to say one thing. One that the command line takes silences the file's others. */
const RIVALS: readonly (readonly string[])[][] = [
  [["speed"], ["sessionRate", "arrival", "gammaShape"], ["concurrentSessions", "rampupSeconds"]],
  [["thinkTimeMs"], ["thinkTimeDist"], ["thinkTimeSource"]],
  [["horizon"], ["duration"]],
  [["latencyProfile"], ["latencyModel", "betaCoeffs"]],
];

const TRAFFIC_SCHEDULER = v.object({
  type: yamlChoice(["rate", "concurrent"]),
  interval_generator: v.optional(v.object({
    type: v.optional(yamlChoice(ARRIVAL_KINDS), "poisson"),
    arrival_rate: v.optional(yamlPositive),
    interval: v.optional(yamlPositive),
    shape: v.optional(yamlPositive),
    cv: v.optional(yamlPositive),
  })),
  target_concurrent_sessions: v.optional(yamlCount),
  rampup_seconds: v.optional(yamlAmount),
  cancel_session_on_failure: v.optional(yamlBoolean),
});

interface Setting {
  readonly name: string;
  readonly value: unknown;
  readonly path: YamlPath;
}

/** Sets every flag that the file gives and the command line does not. */
export async function applyConfig(command: Command, path: string): Promise<void> {
  claimInput(path);
  const file = await YamlFile.read(path, warn);
  const data = file.data;
  if (typeof data !== "object" || Array.isArray(data)) {
    throw file.error([], "expected lines of `flag-name: value`");
  }
  const settings = Object.entries(data!).flatMap(([name, value]): Setting[] => {
    if (bareName(name) === "trafficscheduler") return trafficSettings(file, name);
    if (bareName(name) !== "configversion") return [{ name, value, path: [name] }];
    if (Number(value) === CONFIG_VERSION) return [];
    throw file.error([name], `this release reads version ${CONFIG_VERSION}; upgrade`);
  });
  const isTyped = (key: string): boolean => command.getOptionValueSource(key) === "cli";
  const seen = new Set<string>();
  for (const setting of settings) {
    if (setting.value === null || setting.value === undefined) continue;
    const option = findOption(command, file, setting);
    const key = option.attributeName();
    if (seen.has(key)) throw file.error(setting.path, `${option.long} is set twice; keep one`);
    seen.add(key);
    const rivals = RIVALS.find((ways) => ways.flat().includes(key))
      ?.filter((way) => !way.includes(key)).flat() ?? [];
    if (isTyped(key) || rivals.some(isTyped)) continue;
    try {
      command.setOptionValueWithSource(key, valueOf(option, setting), "config");
    } catch (error) {
      if (!(error instanceof InvalidArgumentError || error instanceof BadValue)) throw error;
      throw file.error(setting.path, error.message);
    }
  }
}

function findOption(command: Command, file: YamlFile, { name, path }: Setting): Option {
  const options = command.options.filter((option) => option.long !== "--config");
  const found = options.find((option) => bareName(option.name()) === bareName(name)) ??
    options.find((option) => bareName(option.attributeName()) === bareName(name));
  if (found) return found;
  const [near] = nearNames(name, options.map((option) => option.name()), 1);
  throw file.error(
    path,
    blisFlagRefusal(name.replaceAll("_", "-")) ??
      `${quote(name)} is not a flag of \`${command.name()}\`; ${
        near ? `use ${near}` : "remove it"
      }`,
  );
}

/** Parses a value that was given for a flag by its name. */
export function valueOf(option: Option, { name, value }: Omit<Setting, "path">): unknown {
  if (!option.required) {
    const isNegated = option.negate && bareName(name) === bareName(option.name());
    return parseBoolean(String(value)) !== isNegated;
  }
  const isRepeated = option.description.endsWith("(repeatable)");
  const items = Array.isArray(value) && isRepeated ? value : [value];
  return items.reduce((earlier, item) => {
    const text = Array.isArray(item)
      ? item.join(",")
      : typeof item === "object"
      ? JSON.stringify(item)
      : String(item);
    return option.parseArg ? option.parseArg(text, earlier) : text;
  }, undefined);
}

/** Veeksha's block, as the flags that mean the same. */
function trafficSettings(file: YamlFile, key: string): Setting[] {
  const path = [key];
  const block = file.check(TRAFFIC_SCHEDULER, { path });
  const { type, arrival_rate, interval, shape, cv } = block.interval_generator ?? {};
  if (arrival_rate && interval || shape && cv) {
    throw file.error(path, "give arrival_rate or interval, and shape or cv, but not both");
  }
  const rate = arrival_rate ?? (interval && 1 / interval);
  if (block.type === "rate" ? !rate : !block.target_concurrent_sessions) {
    const needed = block.type === "rate"
      ? "interval_generator with arrival_rate or interval"
      : "target_concurrent_sessions";
    throw file.error(path, `type ${block.type} needs ${needed}; add it`);
  }
  return Object.entries({
    "session-rate": rate,
    "arrival": type,
    "gamma-shape": shape ?? (cv && 1 / (cv * cv)),
    "concurrent-sessions": block.target_concurrent_sessions,
    "rampup-seconds": block.rampup_seconds,
    "cancel-session-on-failure": block.cancel_session_on_failure,
  }).map(([name, value]) => ({ name, path, value }));
}
