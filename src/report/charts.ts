// The report's charts. Each has a bounded number of points, however long the run.
import { spreadOver, toMs } from "../summary/figures.ts";
import { FAILED } from "../summary/session_figures.ts";
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import type { Gauges } from "../engine/gauges.ts";
import { limitsByRow, type Slos } from "../summary/slo.ts";
import { Sums } from "../summary/sums.ts";
import type { Axis, Chart, Series } from "./page/blocks.ts";
import { LATENCIES, type Latency } from "../run/watch/status.ts";
import { completedRows, groupRows, LATENCY_VIEWS, type ReportedRun } from "./run.ts";
import { TimeBins } from "./time_bins.ts";

/** Each whole percent, and finer steps in the tail. */
const PERCENTS = [...Array(100).keys(), 99.25, 99.5, 99.75, 99.9, 99.99, 100];
const MOST_ROUNDS = 100;
const TIME: Axis = { unit: "s" };

/** Makes a chart of one run or several, given the series of each. */
function overlay<Source>(
  runs: readonly ReportedRun[],
  sources: readonly Source[],
): (card: Omit<Chart, "kind" | "series">, seriesOf: (source: Source) => Series[]) => Chart {
  return (card, seriesOf) => {
    // Among several runs the colour tells the run, so a run's second series is dashed.
    const series = sources.flatMap((source, color) =>
      runs.length === 1 ? seriesOf(source) : seriesOf(source).slice(0, 2).map((one, at, all) => ({
        ...one,
        label: all.length > 1 ? `${runs[color].name} ${one.label}` : runs[color].name,
        style: one.style === "area" ? undefined : one.style,
        color,
        dashed: at > 0,
      }))
    );
    return { kind: "chart", ...card, series };
  };
}

function percentiles(outcomes: Outcomes, name: Latency, x: number[], groups: number[][]): Series[] {
  const { us } = LATENCY_VIEWS[name];
  const spreads = groups.map((rows) => spreadOver(rows, (row) => us(outcomes, row)));
  return [50, 99].map((at) => ({
    label: `p${at}`,
    x,
    y: spreads.map((s) => toMs(s.percentile(at))),
  }));
}

function sumsOver(outcomes: Outcomes, rows: readonly number[], slos?: Slos): Sums {
  const limitsAt = slos && limitsByRow(outcomes, slos);
  const sums = new Sums();
  for (const row of rows) sums.add(outcomes, row, limitsAt?.(row));
  return sums;
}

function cacheHits(outcomes: Outcomes, x: number[], groups: number[][]): Series[] {
  const y = groups.map((rows) => sumsOver(outcomes, rows).cacheHitRate);
  return [{ label: "cached prompt tokens", style: "area", color: 2, x, y }];
}

const noteOn = (name: Latency): string | undefined =>
  name === "itl" ? "each reply's mean" : undefined;

/** For each latency, the share of requests that stay below a value. */
export function distributions(runs: readonly ReportedRun[]): Chart[] {
  const chart = overlay(
    runs,
    runs.map(({ outcomes }) => ({ outcomes, rows: completedRows(outcomes) })),
  );
  return LATENCIES.map((name) => {
    const { title, us } = LATENCY_VIEWS[name];
    const axes = { x: { unit: "ms", log: true }, y: { unit: "ratio", max: 1 } } as const;
    return chart({ title, note: noteOn(name), ...axes }, ({ outcomes, rows }) => {
      const spread = spreadOver(rows, (row) => us(outcomes, row));
      const percents = spread.count > 0 ? PERCENTS : [];
      const x = percents.map((percent) => spread.percentile(percent) / 1000);
      return [{ label: "requests at or below", style: "area", x, y: percents.map((p) => p / 100) }];
    });
  });
}

/** Load and latency as the run went on, and cache hits likewise. */
export function overTime(runs: readonly ReportedRun[]): { load: Chart[]; cache: Chart } {
  const allBins = runs.map(({ outcomes }) => new TimeBins(outcomes));
  const chart = overlay(runs, allBins);
  const requests = chart({ title: "Requests per second", x: TIME, y: {} }, (bins) => {
    const { timesS: x, outcomes: { fate, sentUs } } = bins;
    const ending = (fates: number): number[] =>
      bins.rate((row) => [fates >> fate.get(row) & 1, bins.endUs(row)]);
    return [
      { label: "completed", style: "area", x, y: ending(1 << COMPLETED) },
      { label: "failed", style: "area", color: "bad", x, y: ending(FAILED) },
      {
        label: "sent",
        color: "muted",
        dashed: true,
        x,
        y: bins.rate((row) => [1, sentUs.get(row)]),
      },
    ];
  });
  const tokens = chart({ title: "Output tokens per second", x: TIME, y: {} }, (bins) => {
    const { fate, generatedTokens, sentUs, ttftUs } = bins.outcomes;
    const y = bins.rate((row) => [
      FAILED >> fate.get(row) & 1 ? 0 : generatedTokens.get(row),
      sentUs.get(row) + Math.max(0, ttftUs.get(row)),
      bins.endUs(row),
    ]);
    return [{ label: "tokens", style: "area", x: bins.timesS, y }];
  });
  const inFlight = chart({ title: "Requests in flight", x: TIME, y: {} }, (bins) => {
    const { e2eUs, sentUs } = bins.outcomes;
    const y = bins.rate((row) => [e2eUs.get(row) / 1e6, sentUs.get(row), bins.endUs(row)]);
    return [{ label: "mean in flight", style: "area", x: bins.timesS, y }];
  });
  const latencies = LATENCIES.map((name) =>
    chart(
      { title: LATENCY_VIEWS[name].title, note: noteOn(name), x: TIME, y: { unit: "ms" } },
      ({ outcomes, timesS, completed }) => percentiles(outcomes, name, timesS, completed),
    )
  );
  const attainment = overlay(runs, runs.map((run, at) => ({ ...run, bins: allBins[at] })))(
    {
      title: "Within SLO",
      note: "by when a request was sent",
      wide: true,
      x: TIME,
      y: { unit: "ratio", max: 1 },
    },
    ({ outcomes, slos, bins }) => {
      const y = bins.sent.map((rows) => sumsOver(outcomes, rows, slos).goodput().slo_attainment);
      return [{ label: "of requests", style: "area", color: "good", x: bins.timesS, y }];
    },
  );
  const cache = chart(
    { title: "Cache hits over time", x: TIME, y: { unit: "ratio", max: 1 } },
    ({ outcomes, timesS, completed }) => cacheHits(outcomes, timesS, completed),
  );
  return {
    load: [
      requests,
      tokens,
      inFlight,
      ...latencies,
      ...runs.some(({ slos }) => slos) ? [attainment] : [],
    ],
    cache,
  };
}

/** The queue, the batch, KV use and preemptions: those that the runs' servers told of. */
export function serverCharts(runs: readonly ReportedRun[]): Chart[] {
  const chart = overlay(runs, runs.map(({ gauges = [] }) => gauges));
  const gauge = (title: string, label: string, y: Axis, key: keyof Gauges, color: number): Chart =>
    chart({ title, x: TIME, y, across: 4 }, (samples) => [{
      label,
      style: "area",
      color,
      x: samples.map(({ timeUs }) => timeUs / 1e6),
      y: samples.map((sample) => sample[key]),
    }]);
  return [
    gauge("Queue", "requests waiting", { whole: true }, "waiting", 1),
    gauge("Batch", "requests running", { whole: true }, "running", 0),
    gauge("KV cache", "in use", { unit: "ratio", max: 1 }, "kvUsage", 2),
    gauge("Preemptions", "so far", { whole: true }, "preemptions", 4),
  ].filter(({ series }) => series.some(({ y }) => y.some((value) => value !== null)));
}

/** Time to first token and cache hits by a request's round in its session. */
export function byRound(runs: readonly ReportedRun[]): { ttft: Chart; cache: Chart } {
  const chart = overlay(
    runs,
    runs.map(({ outcomes }) => {
      const all = groupRows(completedRows(outcomes), MOST_ROUNDS, (row) => outcomes.round.get(row));
      const groups = all.slice(0, all.findLastIndex((rows) => rows.length > 0) + 1);
      return { outcomes, groups, x: [...groups.keys()] };
    }),
  );
  const x: Axis = { label: "round", whole: true };
  return {
    ttft: chart(
      { title: "Time to first token by round", x, y: { unit: "ms" } },
      ({ outcomes, x, groups }) =>
        percentiles(outcomes, "ttft", x, groups).map((series) => ({ ...series, style: "path" })),
    ),
    cache: chart(
      { title: "Cache hits by round", x, y: { unit: "ratio", max: 1 } },
      ({ outcomes, x, groups }) => cacheHits(outcomes, x, groups),
    ),
  };
}
