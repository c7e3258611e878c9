// Conditions on a summary's figures, such as `ttft_p99_ms<500`.
import { BadValue, nearNames, quote } from "../trace/spelling.ts";
import { CAUSE_EXAMPLES, isCause } from "./causes.ts";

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

/** The names of a trace's groups, by the summary's block for them, such as `per_class`. */
export type GroupNames = Readonly<Record<string, readonly string[]>>;

/**
 * Why a key can never be in a summary shaped like `sample`, if it cannot.
 * @param groups With `group`, the shape of each, for a sample that has none of them yet.
 */
export function unknownKeyFault(
  key: string,
  sample: object,
  groups: GroupNames = {},
  group: object = {},
): string | undefined {
  const blocks = Object.entries(groups).map(([block, names]) => {
    // A trace may have very many.
    const asked = names.filter((name, at) => at < 32 || key.startsWith(`${block}.${name}.`));
    return [block, Object.fromEntries(asked.map((name) => [name, group]))];
  });
  const keys = [...flatFigures({ ...sample, ...Object.fromEntries(blocks) }).keys()];
  const cause = /^failures\.(.*)/s.exec(key)?.[1];
  if (keys.includes(key) || (cause !== undefined && isCause(cause))) return undefined;
  if (cause !== undefined) {
    const [near] = nearNames(cause, CAUSE_EXAMPLES, 1);
    const causes = near ? `failures.${near}` : `one of: ${CAUSE_EXAMPLES.join(", ")}`;
    return `no request can fail with ${quote(cause)}; use failed_requests, timed_out_requests, ` +
      `dropped_unservable or ${causes}`;
  }
  if (isSloKey(key) && !keys.includes("slo_attainment")) {
    return `${key} needs an SLO; set --slo-ttft, --slo-itl or --slo-e2e`;
  }
  const near = nearNames(key, keys);
  return `${quote(key)} is not a numeric summary key; use ${near.join(" or ") || "one that is"}`;
}

export function isSloKey(key: string): boolean {
  return /(^|\.)(goodput_rps|slo_\w+)$/.test(key);
}

/**
 * The figure that a condition is about, and whether it holds. It does not if there is none, or if
 * it would fail had the requests that could not be judged missed their SLO.
 */
export function evaluate(
  { key, operator, limit }: Condition,
  summary: object,
): { holds: boolean; value: number | null } {
  const figures = flatFigures(summary);
  const value = figures.get(key) ?? (key.startsWith("failures.") ? 0 : null);
  const holds = (value: number | null): boolean =>
    value !== null && COMPARISONS[operator](value, limit);
  const floor = figures.get(`${key}_floor`) ?? value;
  return holds(value)
    ? { holds: holds(floor), value: holds(floor) ? value : floor }
    : { holds: false, value };
}
