// The report's figures and tables.
import { STATISTICS } from "../summary/figures.ts";
import { failedRequests, type Summary } from "../summary/summary.ts";
import type { Block, Cell, Figures, Table, Unit } from "./page/blocks.ts";
import { compareRuns, type FigureComparison } from "./compare/comparison.ts";
import { attainmentFigures } from "./page/run_blocks.js";
import type { Setting } from "./settings.ts";
import { LATENCIES } from "../run/watch/status.ts";
import { failureRate, LATENCY_VIEWS, type ReportedRun } from "./run.ts";

/** A figure of a run, by its key in a comparison. */
type Measure = [label: string, unit: Unit, key: string];

const MOST_ROWS = 20;
const SHORT_NAMES = { ttft: "TTFT", itl: "Inter-token", e2e: "End-to-end" };

const count = (value: number): string => Math.round(value).toLocaleString("en-US");

const MEASURES: Measure[] = [
  ["Requests", "number", "total_requests"],
  ["Completed", "number", "completed_requests"],
  ["Failure rate", "ratio", "failure_rate"],
  ["Within SLO", "ratio", "slo_attainment"],
  ["Duration", "s", "duration_s"],
  ["Requests per second", "number", "responses_per_sec"],
  ["Output tokens per second", "number", "tokens_per_sec"],
  ...LATENCIES.flatMap((name) =>
    ["mean", "p50", "p99"].map((
      at,
    ): Measure => [`${SHORT_NAMES[name]} ${at}`, "ms", `${name}_${at}_ms`])
  ),
  ["Cache hits", "ratio", "cache_hit_rate"],
];

const TONES = { better: "good", worse: "bad", same: undefined, unclear: undefined } as const;

/** The headline of one run, with the failure rate beside it. */
export function headline(summary: Summary): Figures {
  const { completed_requests: completed } = summary;
  const failed = failedRequests(summary);
  const figures: Figures["figures"] = [
    { label: "Completed", value: completed, note: `of ${count(summary.total_requests)} requests` },
    {
      label: "Failure rate",
      value: failureRate(summary),
      unit: "ratio",
      tone: failed > 0 ? "bad" : undefined,
      note: `${count(failed)} of ${count(completed + failed)} failed`,
    },
    {
      label: "Requests / s",
      value: summary.responses_per_sec,
      note: `${count(summary.tokens_per_sec)} tokens / s`,
    },
    ...LATENCIES.map((name) => ({
      label: `${SHORT_NAMES[name]} p99`,
      value: summary[`${name}_p99_ms`],
      unit: "ms" as const,
      median: summary[`${name}_p50_ms`],
    })),
    { label: "Cache hits", value: summary.cache_hit_rate, unit: "ratio", note: "of prompt tokens" },
  ];
  return { kind: "figures", figures: [...figures, ...attainmentFigures(summary)] };
}

/** The settings in which several runs differ. */
export function settingsTable(
  runs: readonly ReportedRun[],
  differing: [string, Setting[]][],
): Table {
  const rows = differing.map((
    [name, values],
  ) => [name, ...values.map((value) => String(value ?? "–"))]);
  return {
    kind: "table",
    title: "Settings that differ",
    wide: true,
    columns: runColumns(runs),
    rows,
  };
}

function runColumns(runs: readonly ReportedRun[]): Table["columns"] {
  return ["", ...runs.map(({ name }, color) => ({ text: name, color }))];
}

/** Several runs side by side, each with its difference from the first. */
export function comparison(runs: readonly ReportedRun[]): Table {
  const others = runs.slice(1).map((run) => compareRuns(runs[0], run).figures);
  const rows = MEASURES.flatMap(([label, unit, key]): Cell[][] => {
    const figures = others.map((figures) => figures.get(key));
    if (figures.every((figure) => (figure?.baseline ?? figure?.candidate ?? null) === null)) {
      return [];
    }
    const cells = figures.map((figure) => ({
      value: figure?.candidate ?? null,
      unit,
      note: figure && difference(figure, unit),
      tone: TONES[figure?.verdict ?? "same"],
    }));
    return [[label, { value: figures[0]?.baseline ?? null, unit }, ...cells]];
  });
  const note = `differences are from ${runs[0].name}, and coloured where they are beyond chance`;
  return { kind: "table", title: "Comparison", note, wide: true, columns: runColumns(runs), rows };
}

function difference({ baseline, candidate }: FigureComparison, unit: Unit): string | undefined {
  if (baseline === null || candidate === null) return undefined;
  if (candidate === baseline) return "same";
  const change = unit === "ratio" ? candidate - baseline : candidate / baseline - 1;
  if (!Number.isFinite(change)) return undefined;
  if (unit !== "ratio" && change >= 1) return `×${(1 + change).toFixed(1)}`;
  return `${change > 0 ? "+" : "−"}${(Math.abs(change) * 100).toFixed(1)}${
    unit === "ratio" ? " pts" : "%"
  }`;
}

/** Every statistic of each latency. */
export function latencyTable({ summary }: ReportedRun): Table {
  const row = (label: string, figures: object, name: string): Cell[] => [
    label,
    ...STATISTICS.map((statistic): Cell => (
      { value: (figures as Record<string, number | null>)[`${name}_${statistic}_ms`], unit: "ms" }
    )),
  ];
  const rows = LATENCIES.map((name) => row(LATENCY_VIEWS[name].title, summary, name));
  if (summary.sessions.later_round_ttft_mean_ms !== null) {
    rows.push(
      row("First round's first token", summary.sessions, "first_round_ttft"),
      row("Later rounds' first token", summary.sessions, "later_round_ttft"),
      row("Whole session", summary.sessions, "duration"),
    );
  }
  return { kind: "table", title: "Percentiles", wide: true, columns: ["", ...STATISTICS], rows };
}

/** Where a run's requests ended, its health, and its classes and tenants. */
export function details({ summary }: ReportedRun): Block[] {
  const ends: [string, number][] = [
    ["completed", summary.completed_requests],
    ...Object.entries(summary.failures).map((
      [cause, n],
    ): [string, number] => [`failed: ${cause}`, n]),
    ["cancelled after a failure", summary.cancelled_requests],
    ["in flight at the end", summary.still_queued + summary.still_running],
    ["not started", summary.not_started_requests],
  ];
  const rows = ends.filter(([, n]) => n > 0).sort((a, b) => b[1] - a[1]).map((
    [end, n],
  ): Cell[] => [end, { value: n }, { value: n / summary.total_requests, unit: "ratio" }]);
  return [
    shortened("Where requests ended", ["Outcome", "Requests", "Share"], rows),
    { kind: "health", title: "Health", checks: summary.health },
    ...groupTable("class", summary.per_class),
    ...groupTable("tenant", summary.per_tenant),
  ];
}

function groupTable(kind: string, groups: Summary["per_class"] = {}): Table[] {
  const entries = Object.entries(groups).sort((a, b) => b[1].total_requests - a[1].total_requests);
  const rows = entries.map(([name, group]): Cell[] => [
    name,
    { value: group.total_requests },
    { value: group.completed_requests },
    { value: group.ttft_p99_ms, unit: "ms" },
    { value: group.e2e_p99_ms, unit: "ms" },
    { value: group.slo_attainment ?? null, unit: "ratio" },
  ]);
  const columns = ["", "Requests", "Completed", "TTFT p99", "End-to-end p99", "Within SLO"];
  return rows.length > 1 ? [{ ...shortened(`By ${kind}`, columns, rows), wide: true }] : [];
}

function shortened(title: string, columns: Table["columns"], rows: Cell[][]): Table {
  const note = rows.length > MOST_ROWS ? `the largest ${MOST_ROWS} of ${rows.length}` : undefined;
  return { kind: "table", title, note, columns, rows: rows.slice(0, MOST_ROWS) };
}
