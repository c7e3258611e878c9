// Two runs side by side: what differs in their settings, and each figure's ratio.
import type { Outcomes } from "../../engine/outcomes.ts";
import type { Warn } from "../../errors.ts";
import { rounded } from "../../summary/figures.ts";
import type { Settings } from "../../summary/settings.ts";
import { DEFAULT_CLASS, type Slos } from "../../summary/slo.ts";
import { failedRequests, type Summary } from "../../summary/summary.ts";
import { failureRate, groupRows, sentRows } from "../run.ts";
import { differingSettings, type Setting, settingsOf } from "../settings.ts";
import { type Doubt, ratioRange } from "./chance.ts";
import { type Doubts, doubtsOf, haveSameRequests } from "./doubts.ts";

/** A run to compare. One that is known only by its summary has no rows, and so no intervals. */
export interface ComparedRun {
  readonly name: string;
  readonly summary: Summary;
  readonly outcomes?: Outcomes;
  readonly slos?: Slos;
  readonly settings?: Settings;
  /** Its inter-token percentiles are of each reply's mean gap, and not of every gap. */
  readonly hasOnlyMeanGaps?: boolean;
}

export interface FigureComparison {
  readonly baseline: number | null;
  readonly candidate: number | null;
  /** Candidate over baseline; 1 if both are 0. */
  readonly ratio: number | null;
  /** The ratio's 99 % interval. */
  readonly low: number | null;
  readonly high: number | null;
  /** Null without an interval, or where neither direction is better. */
  readonly verdict: "better" | "worse" | "same" | "unclear" | null;
}

export interface Comparison {
  /** Those that differ. */
  readonly settings: Record<string, Record<"baseline" | "candidate", Setting>>;
  /** By the summary's keys, with dots into its blocks. */
  readonly figures: Map<string, { readonly path: readonly string[] } & FigureComparison>;
  /** The whole run's figures that are worse. Null if nothing could be judged. */
  readonly regressions: readonly string[] | null;
}

/** A smaller change is no verdict: two runs of one real server drift apart by a few percent. */
const LEAST_CHANGE = 0.05;
const BLOCKS = ["ttft_breakdown", "sessions", "per_class", "per_tenant"];

export function compareRuns(
  baseline: ComparedRun,
  candidate: ComparedRun,
  warn: Warn = () => {},
): Comparison {
  const runs = [baseline, candidate];
  const values = runs.map(({ summary }) => figuresOf(summary));
  const [a, b] = runs.map((run) => run.outcomes);
  const isPaired = a !== undefined && b !== undefined && haveSameRequests(a, b);
  const doubts = runs.map((run) => a && b ? doubtFinder(run) : () => undefined);
  const isUnlike = Boolean(baseline.hasOnlyMeanGaps) !== Boolean(candidate.hasOnlyMeanGaps);
  const figures: Comparison["figures"] = new Map();
  for (const [key, { path }] of [...values[0], ...values[1]]) {
    const [first, second] = values.map((figures) => figures.get(key)?.value ?? null);
    const ratio = isUnlike && /^itl_p/.test(key) ? NaN : ratioOf(first, second);
    const [before, after] = doubts.map((find) => find(path));
    const judged = judge(path.at(-1)!, ratio, before, after, isPaired);
    figures.set(key, {
      path,
      baseline: first,
      candidate: second,
      ratio: rounded(ratio),
      ...judged,
    });
  }
  if (isUnlike) {
    warn(
      "one run's inter-token percentiles are of each reply's mean gap, and the other's of every " +
        "gap, so those have no ratio; record both runs the same way",
    );
  }
  for (const run of runs) cautionsOf(run).forEach((text) => warn(`${run.name}: ${text}`));
  const overall = [...figures].filter(([, { path, verdict }]) => path.length === 1 && verdict);
  if (a && b && overall.length === 0) warn("too few requests to tell a change from chance");
  const settings = differingSettings(runs.map((run) => run.settings ?? settingsOf(run.summary)));
  return {
    settings: Object.fromEntries(
      settings.map(([name, [baseline, candidate]]) => [name, { baseline, candidate }]),
    ),
    figures,
    regressions: overall.length === 0
      ? null
      : overall.filter(([, { verdict }]) => verdict === "worse").map(([key]) => key),
  };
}

/** The comparison as `replay compare` prints it, with the figures nested as in a summary. */
export function comparisonJson({ settings, figures, regressions }: Comparison): object {
  const json = Object.assign(Object.create(null), { settings, regressions });
  for (const { path, ...figure } of figures.values()) {
    const block = path.slice(0, -1).reduce(
      (block, key) => block[key] ??= Object.create(null),
      json,
    );
    block[path.at(-1)!] = figure;
  }
  return json;
}

function ratioOf(baseline: number | null, candidate: number | null): number {
  if (baseline === null || candidate === null) return NaN;
  return baseline === candidate ? 1 : candidate / baseline;
}

function judge(
  name: string,
  ratio: number,
  baseline: Doubt | undefined,
  candidate: Doubt | undefined,
  isPaired: boolean,
): Pick<FigureComparison, "low" | "high" | "verdict"> {
  if (!baseline || !candidate || Number.isNaN(ratio)) {
    return { low: null, high: null, verdict: null };
  }
  const [low, high] = ratioRange(baseline, candidate, isPaired).map((factor) => ratio * factor);
  const [rose, fell] = baseline.value === 0 || candidate.value === 0
    ? [candidate.low > baseline.high, candidate.high < baseline.low]
    : [low > 1, high < 1];
  const isMoreWorse = name.endsWith("_ms") || name === "failure_rate";
  const beyondChance = rose === isMoreWorse ? "worse" : "better";
  const isSmall = Math.max(ratio, 1 / ratio) <= 1 + LEAST_CHANGE;
  const verdict = isSmall ? "same" : rose || fell ? beyondChance : "unclear";
  return { low: rounded(low), high: rounded(high), verdict };
}

function figuresOf(summary: Summary): Map<string, { path: string[]; value: number | null }> {
  const figures = new Map<string, { path: string[]; value: number | null }>();
  const add = (block: object, above: string[]): void => {
    for (const [key, value] of Object.entries(block)) {
      const path = [...above, key];
      if (typeof value === "number" || (value === null && key !== "stop_reason")) {
        figures.set(path.join("."), { path, value });
      } else if (typeof value === "object" && value && BLOCKS.includes(path[0])) add(value, path);
    }
  };
  const { vllm_estimated_duration_s: _, ...rest } = summary;
  add({ ...rest, failure_rate: failureRate(summary) }, []);
  return figures;
}

/** Finds the doubt of a figure of the whole run, of a class or of a tenant. */
function doubtFinder(
  { outcomes, slos }: ComparedRun,
): (path: readonly string[]) => Doubt | undefined {
  const sent = sentRows(outcomes!);
  const whole = doubtsOf(outcomes!, sent, slos);
  const columns = { per_class: outcomes!.sloClass, per_tenant: outcomes!.tenant };
  const groups = new Map<string, Doubts>();
  for (const [block, column] of Object.entries(columns)) {
    for (
      const [code, rows] of groupRows(sent, column.texts.length, (row) => column.code(row))
        .entries()
    ) {
      const name = column.texts[code] || DEFAULT_CLASS;
      const doubts = rows.length === sent.length
        ? whole
        : doubtsOf(outcomes!, Int32Array.from(rows), slos);
      groups.set(`${block}.${name}`, doubts);
    }
  }
  return (path) =>
    (path.length === 1 ? whole : groups.get(path.slice(0, -1).join(".")))?.[path.at(-1)!];
}

/** What could make a run look better than it was. */
function cautionsOf({ summary }: ComparedRun): readonly string[] {
  const { warnings, health } = summary as Summary & { warnings?: string[] };
  if (warnings) return warnings;
  const faults = health.filter(({ passed }) => !passed);
  const failed = faults.some(({ name }) => name === "failures") ? 0 : failedRequests(summary);
  const cut = summary.still_queued + summary.still_running;
  return [
    failed > 0 && `${failed} requests failed, and are not in the latencies`,
    cut > summary.completed_requests / 10 &&
    `${cut} requests were cut short, and are not in the latencies`,
    ...faults.map(({ name, note }) => `health check ${name}: ${note}`),
  ].filter((text) => text !== false);
}
