// `--assert` on a capacity search.
import { InputError } from "../../errors.ts";
import type { Condition } from "../../summary/conditions.ts";
import { quote } from "../../trace/spelling.ts";
import { faultOf } from "../sweep/gate.ts";
import type { CapacityResult } from "./result.ts";

const KEYS = ["answer", "low", "high", "confirmed"];

export function checkCapacityConditions(conditions: readonly Condition[]): void {
  const odd = conditions.find(({ key }) => !KEYS.includes(key));
  if (!odd) return;
  throw new InputError(
    `in the condition '${odd.text}': ${quote(odd.key)} is not a figure of a capacity search; use ` +
      KEYS.join(", "),
  );
}

/** A message for each condition that fails. */
export function capacityFailures(
  result: CapacityResult,
  conditions: readonly Condition[],
): string[] {
  return conditions.flatMap((condition) => {
    const fault = faultOf(condition, result, result.status === "at_limit");
    return fault ? [`--assert '${condition.text}' failed: ${fault}`] : [];
  });
}
