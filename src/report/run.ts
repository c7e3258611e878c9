// One run as a report sees it.
import { rowsWhere } from "../summary/figures.ts";
import { recordedSummary } from "../summary/recorded_summary.ts";
import type { Settings } from "../summary/settings.ts";
import type { Slos } from "../summary/slo.ts";
import { failedRequests, type Summary } from "../summary/summary.ts";
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import { caveatsOf } from "../trace/header.ts";
import { BLANK } from "../trace/record.ts";
import type { Trace } from "../trace/trace.ts";
import type { Latency } from "../run/watch/status.ts";
import type { GaugeSample } from "../engine/gauges.ts";
import { settingsOf } from "./settings.ts";

/** A run to report on. */
export interface ReportedRun {
  readonly name: string;
  /** A few words on what ran, such as the model. */
  readonly about: string;
  readonly summary: Summary;
  readonly outcomes: Outcomes;
  readonly slos?: Slos;
  /** Default: what the summary tells. */
  readonly settings?: Settings;
  /** What its servers were doing. */
  readonly gauges?: readonly GaugeSample[];
  /** What its figures rest on, and whatever else its command warned of. */
  readonly caveats?: readonly string[];
  /** Its inter-token percentiles are of each reply's mean gap, as a trace's rows give them. */
  readonly hasOnlyMeanGaps?: boolean;
}

/** A latency's name for people, and a completed row's value in microseconds; negative for none. */
export const LATENCY_VIEWS: Record<
  Latency,
  { title: string; us(o: Outcomes, row: number): number }
> = {
  ttft: { title: "Time to first token", us: (outcomes, row) => outcomes.ttftUs.get(row) },
  itl: { title: "Inter-token latency", us: (outcomes, row) => outcomes.meanItlUs(row) },
  e2e: { title: "End-to-end latency", us: (outcomes, row) => outcomes.e2eUs.get(row) },
};

/** The share of failures among the requests that came to an end. */
export function failureRate(summary: Summary): number | null {
  const ended = summary.completed_requests + failedRequests(summary);
  return ended > 0 ? failedRequests(summary) / ended : null;
}

export function completedRows(outcomes: Outcomes): Int32Array {
  return rowsWhere(outcomes.length, (row) => outcomes.fate.get(row) === COMPLETED);
}

export function sentRows(outcomes: Outcomes): Int32Array {
  return rowsWhere(outcomes.length, (row) => outcomes.sentUs.get(row) !== BLANK);
}

/** Sorts rows into `count` groups. A row whose key is outside them is left out. */
export function groupRows(
  rows: Int32Array,
  count: number,
  keyOf: (row: number) => number,
): number[][] {
  const groups = Array.from({ length: count }, (): number[] => []);
  for (const row of rows) groups[keyOf(row)]?.push(row);
  return groups;
}

/** The run that wrote a trace. */
export function recordedRun(name: string, trace: Trace, slos?: Slos): ReportedRun {
  const { header } = trace;
  const { hasGaps, ...recorded } = recordedSummary(trace, slos);
  const { warmUp } = recorded.outcomes;
  return {
    name,
    about: `${header.mode} trace${warmUp > 0 ? `, less ${warmUp} warm-up rows` : ""}`,
    ...recorded,
    slos,
    caveats: caveatsOf(header),
    settings: settingsOf(recorded.summary, header),
    hasOnlyMeanGaps: !hasGaps,
  };
}
