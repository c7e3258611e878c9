// The summary's figures for each SLO class and each tenant.
import type { Outcomes } from "../engine/outcomes.ts";
import { COMPLETED } from "../engine/timings.ts";
import type { TextColumn } from "../trace/column.ts";
import { type LatencyFigures, latencyFigures, type Spread, spreadOver } from "./figures.ts";
import { DEFAULT_CLASS, type SloLimits } from "./slo.ts";
import { type GoodputFigures, Sums } from "./sums.ts";

export type GroupFigures =
  & {
    readonly total_requests: number;
    readonly completed_requests: number;
    readonly total_output_tokens: number;
  }
  & LatencyFigures<"ttft">
  & LatencyFigures<"e2e">
  & { readonly itl_mean_ms: number | null }
  & Partial<GoodputFigures>;

/** @param sloSeconds The run's duration, if it has SLOs. */
export function figuresOfGroup(
  sums: Sums,
  { ttft, e2e }: Record<"ttft" | "e2e", Spread>,
  sloSeconds?: number,
): GroupFigures {
  return {
    total_requests: sums.requests,
    completed_requests: sums.completed,
    total_output_tokens: sums.outputTokens,
    ...latencyFigures("ttft", ttft),
    itl_mean_ms: sums.itlMeanMs,
    ...latencyFigures("e2e", e2e),
    ...(sloSeconds !== undefined && sums.goodput(sloSeconds)),
  };
}

/** Figures for each distinct value of a column, by name. */
export function groupFigures(
  outcomes: Outcomes,
  column: TextColumn,
  seconds: number,
  limitsAt?: (row: number) => SloLimits,
): Record<string, GroupFigures> {
  const groups = new Map<string, { sums: Sums; completed: number[] }>();
  for (let row = 0; row < outcomes.length; row++) {
    const name = column.get(row) || DEFAULT_CLASS;
    let group = groups.get(name);
    if (!group) groups.set(name, group = { sums: new Sums(), completed: [] });
    group.sums.add(outcomes, row, limitsAt?.(row));
    if (outcomes.fate.get(row) === COMPLETED) group.completed.push(row);
  }
  return Object.fromEntries(
    [...groups.keys()].sort().map((name) => {
      const { sums, completed } = groups.get(name)!;
      const ttft = spreadOver(completed, (row) => outcomes.ttftUs.get(row));
      const e2e = spreadOver(completed, (row) => outcomes.e2eUs.get(row));
      return [name, figuresOfGroup(sums, { ttft, e2e }, limitsAt && seconds)];
    }),
  );
}
