// Conditions on a comparison, such as `ttft_p99_ms.ratio<1.1`.
import { InputError } from "../../errors.ts";
import { type Condition, evaluate } from "../../summary/conditions.ts";
import { nearNames, quote } from "../../trace/spelling.ts";
import type { Comparison, FigureComparison } from "./comparison.ts";

const PARTS = ["ratio", "low", "high", "baseline", "candidate"] as const;

/**
 * Why a condition does not hold, or undefined if it does. One without a value does not.
 * @param hasRows Whether both runs came as traces.
 * @throws InputError if such runs can never give the condition's key a value.
 */
export function gateFault(
  condition: Condition,
  comparison: Comparison,
  hasRows: boolean,
): string | undefined {
  const { key, text } = condition;
  const refuse = (fault: string): never => {
    throw new InputError(`in the condition '${text}': ${fault}`);
  };
  const [, name = key, part] = /^(.*)\.(\w+)$/.exec(key) ?? [];
  const figure = comparison.figures.get(name);
  if (!hasRows && (key === "regressions" || (figure && (part === "low" || part === "high")))) {
    refuse("a summary has no rows to tell chance by; compare two traces, or use a figure's .ratio");
  }
  const known = PARTS.find((known) => known === part);
  if (key !== "regressions" && !(figure && known)) refuse(keyFault(key, name, comparison));
  const value = figure && known ? figure[known] : comparison.regressions?.length ?? null;
  const holds = (value: number | null): boolean =>
    evaluate({ ...condition, key: "value" }, { value }).holds;
  // Requests that could not be judged may all have missed their SLO.
  const floor = known && comparison.figures.get(`${name}_floor`);
  if (floor && floor.candidate !== figure?.candidate) {
    return `${name} cannot be judged for some of the candidate's requests`;
  }
  if (holds(value)) return undefined;
  if (!figure) {
    return value ? `worse: ${comparison.regressions!.join(", ")}` : "nothing could be judged";
  }
  const isChance = part === "ratio" &&
    (figure.verdict === "same" || figure.verdict === "unclear") &&
    (holds(figure.low) || holds(figure.high));
  return `${key} ${value === null ? "has no value" : `is ${value}`} (${change(figure)})` +
    (isChance ? "; that may be chance, which a longer run or a gate on .low rules out" : "");
}

function change({ baseline, candidate }: FigureComparison): string {
  return `from ${baseline ?? "none"} to ${candidate ?? "none"}`;
}

function keyFault(key: string, name: string, { figures }: Comparison): string {
  const whole = [key, name].find((one) => figures.has(one));
  if (whole) return `name a part of ${whole}: ${PARTS.map((part) => `.${part}`).join(", ")}`;
  if (/(goodput_rps|slo_attainment)$/.test(name)) {
    return `${name} needs an SLO; set --slo-ttft, --slo-itl or --slo-e2e`;
  }
  const near = nearNames(name, [...figures.keys(), "regressions"]).join(" or ");
  return `${quote(name)} is a figure of neither run; use ${near || "a key of their summaries"}`;
}
