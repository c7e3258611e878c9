// The summary's figures for each SLO class and each tenant.
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import type { TextColumn } from "../trace/column.ts";
import { BLANK } from "../trace/record.ts";
import { type LatencyFigures, latencyFigures, rounded, spreadOver } from "./figures.ts";
import { DEFAULT_CLASS } from "./slo.ts";

export interface GoodputFigures {
  /** Requests a second that completed within their SLO. */
  readonly goodput_rps: number | null;
  /** Their share of the requests that were sent. */
  readonly slo_attainment: number | null;
}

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

export function goodputFigures(
  sentRows: Iterable<number>,
  meetsSlo: (row: number) => boolean,
  seconds: number,
): GoodputFigures {
  let sent = 0;
  let good = 0;
  for (const row of sentRows) {
    sent++;
    if (meetsSlo(row)) good++;
  }
  return { goodput_rps: rounded(good / seconds) ?? 0, slo_attainment: rounded(good / sent) };
}

/** Figures for each distinct value of a column, by name. */
export function groupFigures(
  outcomes: Outcomes,
  column: TextColumn,
  seconds: number,
  meetsSlo?: (row: number) => boolean,
): Record<string, GroupFigures> {
  const groups = new Map<string, number[]>();
  for (let row = 0; row < outcomes.length; row++) {
    const name = column.get(row) || DEFAULT_CLASS;
    groups.get(name)?.push(row) ?? groups.set(name, [row]);
  }
  return Object.fromEntries(
    [...groups.keys()].sort().map((name) => {
      const rows = groups.get(name)!;
      const completed = rows.filter((row) => outcomes.fate.get(row) === COMPLETED);
      const sum = (valueOf: (row: number) => number): number =>
        completed.reduce((total, row) => total + valueOf(row), 0);
      const gaps = sum((row) => Math.max(0, outcomes.generatedTokens.get(row) - 1));
      const sent = rows.filter((row) => outcomes.sentUs.get(row) !== BLANK);
      return [name, {
        total_requests: rows.length,
        completed_requests: completed.length,
        total_output_tokens: sum((row) => outcomes.generatedTokens.get(row)),
        ...latencyFigures("ttft", spreadOver(completed, (row) => outcomes.ttftUs.get(row))),
        itl_mean_ms: rounded(sum((row) => outcomes.decodeUs.get(row)) / gaps / 1000, 3),
        ...latencyFigures("e2e", spreadOver(completed, (row) => outcomes.e2eUs.get(row))),
        ...(meetsSlo && goodputFigures(sent, meetsSlo, seconds)),
      }];
    }),
  );
}
