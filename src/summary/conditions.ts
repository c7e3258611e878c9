// Conditions on a summary's figures, such as `ttft_p99_ms<500`.
import { BadValue, nearNames, quote } from "../trace/spelling.ts";

const COMPARISONS: Record<string, (a: number, b: number) => boolean> = {
  "<=": (a, b) => a <= b,
  ">=": (a, b) => a >= b,
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  ">": (a, b) => a > b,
  "=": (a, b) => a === b,
};

export interface Condition {
  /** As the user wrote it. */
  readonly text: string;
  /** A summary key. Dots lead into blocks, and a health check goes by its name. */
  readonly key: string;
  readonly operator: string;
  readonly limit: number;
}

export function parseCondition(text: string): Condition {
  const [, key, operator, limit] = /^\s*(.+?)\s*(<=|>=|==|!=|<|>|=)\s*(\S+)\s*$/.exec(text) ?? [];
  if (key !== undefined && Number.isFinite(Number(limit))) {
    return { text, key, operator, limit: Number(limit) };
  }
  throw new BadValue("expected a summary key, one of < <= > >= == !=, and a number, in quotes");
}

/** Every numeric figure by its dotted key. Booleans count as 0 and 1; null is "no value". */
function flatFigures(summary: object, prefix = ""): Map<string, number | null> {
  const figures = new Map<string, number | null>();
  for (const [key, value] of Object.entries(summary)) {
    const path = prefix + (Array.isArray(summary) ? value?.name ?? key : key);
    if (value === null) figures.set(path, null);
    else if (typeof value === "object") {
      for (const [inner, figure] of flatFigures(value, `${path}.`)) figures.set(inner, figure);
    } else if (typeof value === "number" || typeof value === "boolean") figures.set(path, +value);
  }
  return figures;
}

/** Why a key can never be in a summary shaped like `sample`, if it cannot. */
export function unknownKeyFault(key: string, sample: object): string | undefined {
  const keys = [...flatFigures(sample).keys()];
  // What these blocks hold depends on the run.
  if (keys.includes(key) || /^(per_class|per_tenant|failures|health)\./.test(key)) return undefined;
  if (key === "goodput_rps" || key === "slo_attainment") {
    return `${key} needs an SLO; set --slo-ttft, --slo-itl or --slo-e2e`;
  }
  const near = nearNames(key, keys);
  return `${quote(key)} is not a numeric summary key; use ${near.join(" or ") || "one that is"}`;
}

/** The figure that a condition is about, and whether it holds. It does not if there is none. */
export function evaluate(
  condition: Condition,
  summary: object,
): { holds: boolean; value: number | null } {
  const absent = condition.key.startsWith("failures.") ? 0 : null;
  const value = flatFigures(summary).get(condition.key) ?? absent;
  return {
    holds: value !== null && COMPARISONS[condition.operator](value, condition.limit),
    value,
  };
}
