// A made-up workload.
import type { Option } from "commander";
import { DEFAULT_SCENARIO } from "../../engine/scenario.ts";
import { LIMITS } from "../../trace/limits.ts";
import { YamlFile } from "../../trace/yaml_file.ts";
import { checkSize, type GeneratorOptions, refuseTooMany } from "../../workload/generator.ts";
import { lengthsOf, type Side, SIDES } from "../../workload/lengths.ts";
import { DEFAULT_LENGTHS as LENGTHS, type Lengths, PRESETS } from "../../workload/presets.ts";
import type { Distribution } from "../../workload/sampler.ts";
import { parseSpec } from "../../workload/spec/spec.ts";
import type { SyntheticOptions } from "../../workload/synthetic.ts";
import { flag, group, refuseTogether } from "../flag.ts";
import { claimInput } from "../output_file.ts";
import { warn } from "../stdio.ts";
import { oneOf, positive, wholeIn } from "../values.ts";
import { type ArrivalFlags, arrivalOf } from "./scenario.ts";

export type WorkloadFlags =
  & { readonly [Key in `${Side}Tokens${"" | "Stdev" | "Min" | "Max"}`]?: number }
  & {
    readonly workload?: string;
    readonly workloadSpec?: string;
    readonly rate?: number;
    readonly concurrency?: number;
    readonly numRequests?: number;
    readonly prefixTokens?: number;
    readonly rounds?: number;
    readonly seed?: number;
    /** Not a flag: the server's context limit, which lengths that were not given keep within. */
    readonly contextTokens?: number;
  };

/** Kept free of a context, since a server may count a prompt a few tokens over its length. */
const SPARE_TOKENS = 16;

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
  const presets = Object.keys(PRESETS);
  return group("Workload", [
    flag("--rate <r>", "requests a second; with --rounds, sessions a second (default 1)", positive),
    flag("--concurrency <n>", "in its place, n users who each send, wait and think", wholeIn(1)),
    flag("--workload <preset>", `lengths of ${presets.join(", ")}`, oneOf(presets)),
    flag("--workload-spec <file>", "BLIS's YAML of clients, in place of the rate and the lengths"),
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

/** What a spec decides for itself. */
const SPEC_RIVALS = [
  ...[
    "workload",
    "rate",
    "concurrency",
    "rounds",
    "prefixTokens",
    "arrival",
    "gammaShape",
  ] as const,
  ...SIDES.flatMap((side) =>
    (["", "Stdev", "Min", "Max"] as const).map((key) => `${side}Tokens${key}` as const)
  ),
];

/**
 * @param untilUs No session starts after this. It lifts the default number of requests.
 * @param cutUs When the run is cut, which ends a spec that has no limit of its own.
 */
export async function generatorOf(
  flags: WorkloadFlags & ArrivalFlags,
  thinkTimeUs?: Distribution,
  untilUs?: number,
  cutUs?: number,
): Promise<GeneratorOptions> {
  const { workloadSpec: path, concurrency: users, numRequests } = flags;
  if (path !== undefined) {
    for (const rival of SPEC_RIVALS) refuseTogether(flags, ["workloadSpec", rival]);
    claimInput(path);
    const spec = parseSpec(await YamlFile.read(path, warn), warn);
    const options = {
      ...spec,
      seed: flags.seed ?? spec.seed ?? DEFAULT_SCENARIO.seed,
      requests: numRequests ?? spec.requests,
      horizonUs: untilUs ?? spec.horizonUs ?? (numRequests ?? spec.requests ? undefined : cutUs),
    };
    checkSize(options, path);
    return options;
  }
  if (users !== undefined) {
    for (const rival of ["rate", "rounds", "arrival"] as const) {
      refuseTogether(flags, ["concurrency", rival]);
    }
    return { ...syntheticOptionsOf(flags, thinkTimeUs ?? { kind: "constant", value: 0 }), users };
  }
  const options = syntheticOptionsOf(flags, thinkTimeUs);
  if (untilUs === undefined) return options;
  if (numRequests === undefined) refuseTooMany(untilUs / 1e6 * options.rate * options.rounds);
  return { ...options, requests: numRequests ?? LIMITS.rows, horizonUs: untilUs };
}

export function syntheticOptionsOf(
  flags: WorkloadFlags & ArrivalFlags,
  thinkTimeUs = DEFAULT_THINK_TIME,
): SyntheticOptions {
  const { rounds = 1, prefixTokens = 0, contextTokens = Infinity } = flags;
  const chosen = (side: Side): Partial<Lengths> => ({
    mean: flags[`${side}Tokens`],
    stdev: flags[`${side}TokensStdev`],
    min: flags[`${side}TokensMin`],
    max: flags[`${side}TokensMax`],
  });
  const { prompt, output } = lengthsOf(
    { prompt: chosen("prompt"), output: chosen("output"), preset: flags.workload },
    Math.floor((contextTokens - SPARE_TOKENS - prefixTokens) / rounds),
  );
  return {
    seed: flags.seed ?? DEFAULT_SCENARIO.seed,
    rate: flags.rate ?? 1,
    arrival: arrivalOf(flags),
    requests: flags.numRequests ?? 100,
    rounds,
    promptTokens: { kind: "normal", ...prompt },
    outputTokens: { kind: "normal", ...output },
    prefixTokens,
    thinkTimeUs,
  };
}
