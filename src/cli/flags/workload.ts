// A made-up workload.
import type { Option } from "commander";
import { DEFAULT_SCENARIO } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import { LIMITS } from "../../trace/limits.ts";
import type { Distribution } from "../../workload/sampler.ts";
import type { SyntheticOptions } from "../../workload/synthetic.ts";
import { flag, group } from "../flag.ts";
import { positive, wholeIn } from "../values.ts";
import { type ArrivalFlags, arrivalOf } from "./scenario.ts";

type Side = "prompt" | "output";

export type WorkloadFlags =
  & { readonly [Key in `${Side}Tokens${"" | "Stdev" | "Min" | "Max"}`]?: number }
  & {
    readonly rate?: number;
    readonly numRequests?: number;
    readonly prefixTokens?: number;
    readonly rounds?: number;
    readonly seed?: number;
  };

/** BLIS's. */
const LENGTHS = { mean: 512, stdev: 256, min: 2, max: 7000 };

const DEFAULT_THINK_TIME: Distribution = { kind: "exponential", mean: 2e6 };

export function workloadFlags(): Option[] {
  const tokens = (least: number): (text: string) => number =>
    wholeIn(least, LIMITS.tokensPerRequest);
  const lengthFlags = (side: Side, what: string): Option[] => [
    flag(`--${side}-tokens <n>`, `mean ${what} (default ${LENGTHS.mean})`, tokens(1)),
    flag(
      `--${side}-tokens-stdev <n>`,
      `default ${LENGTHS.stdev}, or half the mean if less`,
      tokens(0),
    ),
    flag(`--${side}-tokens-min <n>`, `default ${LENGTHS.min}`, tokens(1)),
    flag(`--${side}-tokens-max <n>`, `default ${LENGTHS.max}, or more to suit the mean`, tokens(1)),
  ];
  return group("Workload", [
    flag("--rate <r>", "requests a second; with --rounds, sessions a second (default 1)", positive),
    flag("--num-requests <n>", "in all, over every round (default 100)", wholeIn(1, LIMITS.rows)),
    flag(
      "--rounds <n>",
      "in each session, whose context accumulates (default 1)",
      wholeIn(1, LIMITS.roundsPerSession),
    ),
    ...lengthFlags("prompt", "new prompt tokens a request"),
    ...lengthFlags("output", "output tokens"),
    flag("--prefix-tokens <n>", "a prefix that every prompt shares (default 0)", tokens(0)),
  ]);
}

export function syntheticOptionsOf(
  flags: WorkloadFlags & ArrivalFlags,
  thinkTimeUs = DEFAULT_THINK_TIME,
): SyntheticOptions {
  return {
    seed: flags.seed ?? DEFAULT_SCENARIO.seed,
    rate: flags.rate ?? 1,
    arrival: arrivalOf(flags),
    requests: flags.numRequests ?? 100,
    rounds: flags.rounds ?? 1,
    promptTokens: lengthsOf(flags, "prompt"),
    outputTokens: lengthsOf(flags, "output"),
    prefixTokens: flags.prefixTokens ?? 0,
    thinkTimeUs,
  };
}

/** The defaults give way to what is given, so that clamping does not move a chosen mean. */
function lengthsOf(flags: WorkloadFlags, side: Side): Distribution {
  const [given, least, most] = (["", "Min", "Max"] as const).map((key) =>
    flags[`${side}Tokens${key}`]
  );
  const isUsual = (least ?? 0) <= LENGTHS.mean && LENGTHS.mean <= (most ?? Infinity);
  const mean = given ?? (isUsual ? LENGTHS.mean : ((least ?? 1) + (most ?? 2 * least!)) / 2);
  const stdev = flags[`${side}TokensStdev`] ?? Math.min(LENGTHS.stdev, mean / 2);
  const min = least ?? Math.min(LENGTHS.min, Math.floor(mean));
  const max = most ?? Math.min(LIMITS.tokensPerRequest, Math.max(LENGTHS.max, mean + 6 * stdev));
  if (min <= mean && mean <= max) return { kind: "normal", mean, stdev, min, max };
  throw new InputError(
    `--${side}-tokens ${mean} is not between --${side}-tokens-min ${min} and ` +
      `--${side}-tokens-max ${max}; change one of them`,
  );
}
