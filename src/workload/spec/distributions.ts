// How a workload spec writes its gaps and its lengths.
import * as v from "valibot";
import {
  yamlAmount,
  yamlChoice,
  yamlCount,
  type YamlFile,
  yamlNumber,
  type YamlPath,
  yamlPositive,
} from "../../trace/yaml_file.ts";
import type { Distribution } from "../sampler.ts";
import type { ClientGaps } from "../starts.ts";
import { weibullMean, weibullShape } from "../weibull.ts";

/** A whole number that is 0 unless given. */
export const count = v.optional(yamlCount, 0);

export function within(
  low: number,
  high: number,
  base = yamlNumber,
): v.GenericSchema<unknown, number> {
  return v.pipe(base, v.check((n) => n >= low && n <= high, `expected ${low} to ${high}`));
}

const LENGTH_PARAMS = {
  gaussian: ["mean", "std_dev", "min", "max"],
  exponential: ["mean", "min?", "max?"],
  lognormal: ["mu", "sigma", "min?", "max?"],
  pareto_lognormal: ["alpha", "xm", "mu", "sigma", "mix_weight"],
  constant: ["value"],
  empirical: [],
};

export const LENGTHS = v.object({
  type: yamlChoice(Object.keys(LENGTH_PARAMS) as (keyof typeof LENGTH_PARAMS)[]),
  params: v.record(v.string(), yamlNumber),
});

export const ARRIVAL = v.object({
  process: yamlChoice(["poisson", "gamma", "weibull", "constant"]),
  cv: v.optional(within(0.01, 10.4), 1),
  shape: v.optional(within(0.01, 10_000)),
  scale: v.optional(yamlPositive),
});

export function gapsOf(
  { process, cv, shape, scale }: v.InferOutput<typeof ARRIVAL>,
  meanUs: number,
  file: YamlFile,
  path: YamlPath,
): ClientGaps {
  const hasShape = process === "gamma" || process === "weibull";
  if (hasShape && shape !== undefined && scale !== undefined) {
    return { process, shape, scaleUs: scale };
  }
  if (shape !== undefined || scale !== undefined) {
    throw file.error(path, "shape and scale go together, with gamma or weibull; or use cv");
  }
  if (process === "gamma") return { process, shape: 1 / (cv * cv), scaleUs: meanUs * cv * cv };
  if (process !== "weibull") return { process, shape: 1, scaleUs: meanUs };
  return { process, shape: weibullShape(cv), scaleUs: meanUs / weibullMean(weibullShape(cv)) };
}

export function distributionOf(
  { type, params }: v.InferOutput<typeof LENGTHS>,
  file: YamlFile,
  lengthsPath: YamlPath,
): Distribution {
  const path = [...lengthsPath, "params"];
  if (type === "empirical") {
    const bins = Object.entries(params).map(([tokens, weight]) => {
      if (/^\d+$/.test(tokens) && weight >= 0) return [Number(tokens), weight] as const;
      throw file.error([...path, tokens], "expected a length and its weight, such as `128: 0.25`");
    });
    if (bins.some(([, weight]) => weight > 0)) return { kind: "empirical", bins };
    throw file.error(path, "expected a length with a weight above 0");
  }
  const schemas: Record<string, v.GenericSchema<unknown, number>> = {
    mu: yamlNumber,
    alpha: yamlPositive,
    xm: yamlPositive,
    mix_weight: within(0, 1),
  };
  const entries = LENGTH_PARAMS[type].map((name) =>
    name.endsWith("?") ? [name.slice(0, -1), count] : [name, schemas[name] ?? yamlAmount]
  );
  const checked: Record<string, number> = file.check(v.object(Object.fromEntries(entries)), {
    path,
  });
  const { mean, std_dev: stdev, mu, sigma, alpha, xm, mix_weight: paretoShare, value } = checked;
  // Except in a gaussian, BLIS takes a maximum of 0 for none.
  const bounds = {
    min: checked.min,
    max: type === "gaussian" ? checked.max : checked.max || undefined,
  };
  if (bounds.min > (bounds.max ?? Infinity)) throw file.error(path, "min is above max; swap them");
  if (type === "gaussian") return { kind: "normal", mean, stdev, ...bounds };
  if (type === "exponential") return { kind: type, mean, ...bounds };
  if (type === "lognormal") return { kind: type, mu, sigma, scale: 1, ...bounds };
  if (type === "constant") return { kind: type, value };
  return { kind: "pareto-lognormal", alpha, xm, mu, sigma, paretoShare };
}
