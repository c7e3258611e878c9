// The two flags that set think times, and the spec that one of them takes.
import type { Option } from "commander";
import { BadValue } from "../../trace/spelling.ts";
import type { Distribution } from "../../workload/sampler.ts";
import { flag, refuseTogether } from "../flag.ts";
import { durationUs, numberIn, oneOf, pairsOf } from "../values.ts";

export interface ThinkTimeFlags {
  /** In microseconds, once parsed. */
  readonly thinkTimeMs?: number;
  readonly thinkTimeDist?: Distribution;
}

const PARAMETERS = {
  constant: ["value"],
  lognormal: ["mu", "sigma"],
  exponential: ["mean"],
  uniform: ["min", "max"],
} as const;

export function thinkTimeFlags(zeroMeans: string): Option[] {
  return [
    flag(
      "--think-time-ms <ms>",
      `a constant think time (default 0: ${zeroMeans})`,
      durationUs("ms"),
    ),
    flag(
      "--think-time-dist <spec>",
      "think times drawn from constant:value=500ms, exponential:mean=2s, uniform:min=1s,max=3s " +
        "or lognormal:mu=2.0,sigma=0.6,min=3s,max=30s (mu in log seconds)",
      parseThinkTimeSpec,
    ),
  ];
}

/** The two flags, without a zero that stands for "not given". They exclude each other. */
export function givenThinkTime({ thinkTimeMs, thinkTimeDist }: ThinkTimeFlags): ThinkTimeFlags {
  const given = { thinkTimeMs: thinkTimeMs || undefined, thinkTimeDist };
  refuseTogether(given, ["thinkTimeMs", "thinkTimeDist"]);
  return given;
}

/** The think time that either flag gives, in microseconds. */
export function thinkTimeOf(flags: ThinkTimeFlags): Distribution | undefined {
  const { thinkTimeMs: value, thinkTimeDist } = givenThinkTime(flags);
  return value === undefined ? thinkTimeDist : { kind: "constant", value };
}

function parseThinkTimeSpec(spec: string): Distribution {
  const [name, rest = ""] = spec.split(/:(.*)/s);
  const kind = oneOf(Object.keys(PARAMETERS) as (keyof typeof PARAMETERS)[])(name);
  const needed: readonly string[] = PARAMETERS[kind];
  const pairs = rest.trim() === "" ? [] : pairsOf(rest, "=");
  const keys = pairs.map(([key]) => key);
  const isKnown = (key: string): boolean => [...needed, "min", "max"].includes(key);
  if (!needed.every((key) => keys.includes(key)) || !keys.every(isKnown)) {
    throw new BadValue(
      `expected ${kind}:${needed.map((key) => `${key}=…`)}, and min or max if you like`,
    );
  }
  const parsers = { mu: numberIn(-30, 30), sigma: numberIn(0, 30) };
  const values = Object.fromEntries(pairs.map(([key, text]) => {
    return [key, (parsers[key as keyof typeof parsers] ?? durationUs())(text)];
  }));
  if (values.min > values.max) throw new BadValue("min is above max; swap them");
  return { kind, ...values, ...(kind === "lognormal" && { scale: 1e6 }) } as Distribution;
}
