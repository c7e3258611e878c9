// Refuses, before a run, a condition that its summary could never decide.
import { InputError } from "../errors.ts";
import { type Condition, isSloKey, unknownKeyFault } from "../summary/conditions.ts";
import { spreadOf } from "../summary/figures.ts";
import { figuresOfGroup } from "../summary/groups.ts";
import { DEFAULT_CLASS, limitsFor, type Slos } from "../summary/slo.ts";
import type { Summary } from "../summary/summary.ts";
import { Sums } from "../summary/sums.ts";
import type { TextColumn } from "../trace/column.ts";
import type { Trace } from "../trace/trace.ts";

/** @param sample The summary of the run before it starts, which shows what keys there are. */
export function checkConditions(
  conditions: readonly Condition[],
  sample: Summary,
  { table }: Trace,
  slos: Slos | undefined,
): void {
  if (conditions.length === 0) return;
  const namesIn = (column: TextColumn): string[] => {
    let hasBlank = false;
    for (let row = 0; row < table.length && !hasBlank; row++) hasBlank = column.code(row) === 0;
    return [...column.texts.slice(1), ...(hasBlank ? [DEFAULT_CLASS] : [])];
  };
  const { sloClass, tenantId } = table.columns;
  const classes = namesIn(sloClass);
  const groups = {
    per_class: slos || sloClass.used ? classes : [],
    per_tenant: tenantId.used ? namesIn(tenantId) : [],
  };
  const none = spreadOf(new Float64Array(0));
  const group = figuresOfGroup(new Sums(), { ttft: none, e2e: none }, slos && 0);
  const bindsNone = slos &&
    classes.every((name) => Object.keys(limitsFor(slos, name)).length === 0);
  for (const { key, text } of conditions) {
    const fault = unknownKeyFault(key, sample, groups, group) ?? (bindsNone && isSloKey(key) &&
      `no request has a class with an SLO; set a limit for one of ${classes.join(", ")}`);
    if (fault) throw new InputError(`in the condition '${text}': ${fault}`);
  }
}
