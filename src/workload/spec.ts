// The part of BLIS's workload spec that we generate from. Any other key is refused by name.
import * as v from "valibot";
import { LIMITS } from "../trace/limits.ts";
import {
  yamlAmount,
  yamlBoolean,
  yamlChoice,
  yamlCount,
  type YamlFile,
  yamlNumber,
  type YamlPath,
  yamlPositive,
  yamlText,
} from "../trace/yaml_file.ts";
import type { Client, ClientGaps } from "./clients.ts";
import type { Distribution } from "./sampler.ts";
import { weibullMean, weibullShape } from "./weibull.ts";

/** A spec as plain data. Its other limits, and its seed, give way to flags. */
export interface WorkloadSpec {
  readonly clients: readonly Client[];
  /** Sessions a second. */
  readonly rate: number;
  readonly seed?: number;
  readonly requests?: number;
  readonly horizonUs?: number;
}

const count = v.optional(yamlCount, 0);
const text = v.optional(yamlText, "");
const within = (low: number, high: number, base = yamlNumber): v.GenericSchema<unknown, number> =>
  v.pipe(base, v.check((n) => n >= low && n <= high, `expected ${low} to ${high}`));

const LENGTH_PARAMS = {
  gaussian: ["mean", "std_dev", "min", "max"],
  exponential: ["mean", "min?", "max?"],
  lognormal: ["mu", "sigma", "min?", "max?"],
  pareto_lognormal: ["alpha", "xm", "mu", "sigma", "mix_weight"],
  constant: ["value"],
  empirical: [],
};

const LENGTHS = v.object({
  type: yamlChoice(Object.keys(LENGTH_PARAMS) as (keyof typeof LENGTH_PARAMS)[]),
  params: v.record(v.string(), yamlNumber),
});

const ARRIVAL = v.object({
  process: yamlChoice(["poisson", "gamma", "weibull", "constant"]),
  cv: v.optional(within(0.01, 10.4), 1),
  shape: v.optional(within(0.01, 10_000)),
  scale: v.optional(yamlPositive),
});

const CLIENT = v.object({
  id: text,
  tenant_id: text,
  slo_class: v.optional(
    yamlChoice([
      "critical",
      "standard",
      "batch",
      "sheddable",
      "background",
      "realtime",
      "interactive",
      "",
    ]),
    "",
  ),
  model: text,
  rate_fraction: yamlPositive,
  arrival: ARRIVAL,
  input_distribution: LENGTHS,
  output_distribution: LENGTHS,
  prefix_group: text,
  prefix_length: v.optional(within(0, LIMITS.tokensPerRequest, yamlCount), 0),
  streaming: v.optional(yamlBoolean, true),
  timeout: count,
  slo_target_us: count,
  reasoning: v.optional(v.object({
    reason_ratio_distribution: v.optional(LENGTHS),
    multi_turn: v.optional(v.object({
      max_rounds: within(1, LIMITS.roundsPerSession, yamlCount),
      think_time_us: count,
      context_growth: v.optional(yamlChoice(["accumulate", "none", ""])),
      single_session: v.optional(yamlBoolean, false),
    })),
  })),
});

const SPEC = v.object({
  version: v.optional(v.pipe(yamlAmount, v.values([1, 2], "we read versions 1 and 2"))),
  category: v.optional(yamlChoice(["language", "reasoning", ""])),
  seed: v.optional(v.pipe(yamlNumber, v.safeInteger("expected a whole number"))),
  aggregate_rate: yamlPositive,
  num_requests: v.optional(within(0, LIMITS.rows, yamlCount), 0),
  horizon: count,
  clients: v.pipe(v.array(CLIENT), v.nonEmpty("expected at least one client")),
});

const DEFAULT_PREFIX_TOKENS = 50;
const VERSION_1_CLASSES: Record<string, string> = { realtime: "critical", interactive: "standard" };

export function parseSpec(file: YamlFile): WorkloadSpec {
  const spec = file.check(SPEC);
  const fractions = spec.clients.reduce((sum, client) => sum + client.rate_fraction, 0);
  const clients = spec.clients.map((client, at): Client => {
    const {
      prefix_group: group,
      reasoning: { multi_turn: turns, reason_ratio_distribution: ratio } = {},
    } = client;
    const path = (...keys: string[]): YamlPath => ["clients", at, ...keys];
    const prefixOwner = spec.clients.find((other) => other.prefix_group === group)!;
    const meanGapUs = 1e6 * fractions / client.rate_fraction / spec.aggregate_rate;
    return {
      fields: {
        clientId: client.id,
        tenantId: client.tenant_id,
        sloClass: VERSION_1_CLASSES[client.slo_class] ?? client.slo_class,
        model: client.model,
        prefixGroup: group,
        prefixTokens: group === ""
          ? 0
          : client.prefix_length || prefixOwner.prefix_length || DEFAULT_PREFIX_TOKENS,
        streaming: Number(client.streaming),
        sloTargetUs: client.slo_target_us,
      },
      gaps: gapsOf(client.arrival, meanGapUs, file, path("arrival")),
      promptTokens: lengthsOf(client.input_distribution, file, path("input_distribution")),
      outputTokens: lengthsOf(client.output_distribution, file, path("output_distribution")),
      reasonPercent: ratio &&
        lengthsOf(ratio, file, path("reasoning", "reason_ratio_distribution")),
      timeoutUs: client.timeout,
      rounds: turns?.max_rounds ?? 1,
      thinkTimeUs: turns?.think_time_us ?? 0,
      accumulates: turns?.context_growth === "accumulate",
      singleSession: turns?.single_session ?? false,
    };
  });
  const { seed, aggregate_rate: rate, num_requests, horizon } = spec;
  return {
    clients,
    rate,
    seed,
    requests: num_requests || undefined,
    horizonUs: horizon || undefined,
  };
}

function gapsOf(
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

function lengthsOf(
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
