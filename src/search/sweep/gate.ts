// `--assert` on a sweep: conditions that every cell must meet, at its answer or in its only run.
import { InputError } from "../../errors.ts";
import { type Condition, evaluate } from "../../summary/conditions.ts";
import { nearNames, quote } from "../../trace/spelling.ts";
import { inCell } from "./findings.ts";
import { KEPT_FIGURES } from "./measurement.ts";
import { type CellResult, chosenPoint } from "./result.ts";

const SEARCH_KEYS = ["answer", "low", "high", "knee"];
const SLO_KEYS = ["passed", "slo_attainment", "slo_attainment_floor", "goodput_rps"];
const KEYS = [...SEARCH_KEYS, ...SLO_KEYS, ...KEPT_FIGURES];

/** Refuses a condition on a figure that such a sweep can never have. */
export function checkConditions(
  conditions: readonly Condition[],
  { hasSearch = true, hasSlo = true } = {},
): void {
  for (const { key, text } of conditions) {
    const fault = !KEYS.includes(key)
      ? `${quote(key)} is not a figure of a sweep; use ` +
        (nearNames(key, KEYS).join(" or ") || "answer, or one of a point")
      : !hasSearch && SEARCH_KEYS.includes(key)
      ? `${key} needs --search; add that`
      : !hasSlo && SLO_KEYS.includes(key) &&
        `${key} needs an SLO; set --slo-ttft, --slo-itl or --slo-e2e`;
    if (fault) throw new InputError(`in the condition '${text}': ${fault}`);
  }
}

/** A message for each condition that a cell fails. */
export function failuresOf(
  cells: readonly CellResult[],
  conditions: readonly Condition[],
): string[] {
  return cells.flatMap((cell) => {
    const { answer, low, high, knee } = cell;
    const figures = { ...chosenPoint(cell), answer, low, high, knee };
    return conditions.flatMap((condition) => {
      const fault = faultOf(condition, figures, cell.status === "at_limit");
      return fault ? [inCell(cell, `--assert '${condition.text}' failed: ${fault}`)] : [];
    });
  });
}

/** @param isOpen The search ended at its bound, so the answer may be any way beyond it. */
export function faultOf(
  condition: Condition,
  figures: object,
  isOpen: boolean,
): string | undefined {
  const { holds, value } = evaluate(condition, figures);
  const { key, operator } = condition;
  if (!holds) return `${key} ${value === null ? "has no value" : `is ${value}`}`;
  if (isOpen && key === "answer" && !operator.startsWith(">")) {
    return `the search ended at ${value} with no limit found`;
  }
}
