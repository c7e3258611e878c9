// The charts of searches and grids.
import type { Axis, Chart, Series } from "../../report/page/blocks.ts";
import { SEARCH_FLAGS, type SearchKind } from "./job.ts";
import { kneeOf, type Point, settingsLabel } from "./result.ts";

/** More curves than this cannot be told apart in one chart. */
const MOST_CURVES = 8;
const MOST_PANELS = 24;

/** The points of one search, or of the cells of a grid that differ only in their load. */
export interface Curve {
  readonly settings: Record<string, string>;
  readonly points: readonly Point[];
  readonly answer?: Point;
}

type Metric = keyof typeof TITLES;
type Marks = NonNullable<Chart["marks"]>;

const TITLES = { e2e: "End to end", ttft: "First token", itl: "Between tokens" };

/** More instances serve the same load, so those go across; any other search changes the throughput. */
function across(search: SearchKind | null): { axis: Axis; of(point: Point): number } {
  return search === "instances"
    ? { axis: { label: "instances", whole: true }, of: (point) => point.value! }
    : { axis: { label: "completed requests a second" }, of: (point) => point.responses_per_sec };
}

export function latencyCharts(search: SearchKind | null, curves: readonly Curve[]): Chart[] {
  return (["e2e", "ttft", "itl"] as const).map((metric) => latencyChart(search, metric, curves));
}

export function latencyChart(
  search: SearchKind | null,
  metric: Metric,
  curves: readonly Curve[],
): Chart {
  const isLone = curves.length === 1;
  const x = across(search);
  // The knee is that of the mean end-to-end time, so that curve always shows.
  const main = metric === "e2e" ? "mean" : "p99";
  const names = isLone ? ["mean", "p99"] as const : [main] as const;
  const series = curves.flatMap(({ settings, points }) =>
    names.map((name): Series => ({
      label: isLone ? name : settingsLabel(settings),
      x: points.map(x.of),
      y: points.map((point) => point[`${metric}_${name}_ms`]),
      style: "path",
    }))
  );
  const knees = search !== "instances" && (isLone || metric === "e2e") ? curves : [];
  const marks = knees.flatMap(({ points }): Marks => {
    const knee = kneeOf(points);
    const y = knee?.[`${metric}_${main}_ms`];
    return knee && y ? [{ label: isLone ? "knee" : "", x: x.of(knee), y }] : [];
  });
  const answer = isLone ? curves[0].answer : undefined;
  return {
    kind: "chart",
    title: isLone ? TITLES[metric] : `${TITLES[metric]}, ${main}`,
    note: !isLone && marks.length > 0 ? "rings are knees" : undefined,
    across: 2,
    x: x.axis,
    y: { unit: "ms", log: true },
    series,
    marks: [...marks, ...(answer ? [{ label: "answer", x: x.of(answer) }] : [])],
  };
}

export function attainmentChart(
  search: SearchKind,
  attainment: number,
  curves: readonly Curve[],
): Chart {
  return {
    kind: "chart",
    title: "Requests within the SLO",
    across: 2,
    x: {
      label: `--${SEARCH_FLAGS[search]}`,
      whole: search === "instances" || search === "concurrency",
    },
    y: { unit: "ratio" },
    series: curves.map(({ settings, points }) => ({
      label: settingsLabel(settings) || "attainment",
      x: points.map((point) => point.value!),
      y: points.map((point) => point.slo_attainment),
      style: "path",
    })),
    marks: [
      { label: "sought", y: attainment },
      ...curves.flatMap(({ answer }): Marks =>
        answer ? [{ label: "", x: answer.value!, y: answer.slo_attainment! }] : []
      ),
    ],
  };
}

/** Whether the curves are few and alike enough to share their charts. */
export function fitOneChart(curves: readonly Curve[]): boolean {
  return curves.length <= (Object.keys(curves[0]?.settings ?? {}).length > 1 ? 4 : MOST_CURVES);
}

/** A chart for each run of curves that differ only in their last setting, and how many are left out. */
export function panels(
  curves: readonly Curve[],
  chartOf: (curves: readonly Curve[]) => Chart,
): { charts: Chart[]; leftOut: number } {
  const groups: { label: string; curves: Curve[] }[] = [];
  for (const curve of curves) {
    const entries = Object.entries(curve.settings);
    const label = settingsLabel(Object.fromEntries(entries.slice(0, -1)));
    const group = groups.find((other) =>
      other.label === label && other.curves.length < MOST_CURVES
    ) ??
      groups[groups.push({ label, curves: [] }) - 1];
    group.curves.push({ ...curve, settings: Object.fromEntries(entries.slice(-1)) });
  }
  const charts = groups.slice(0, MOST_PANELS).map(({ label, curves }): Chart => {
    const chart = chartOf(curves);
    return { ...chart, title: label || chart.title, note: label && chart.title, across: undefined };
  });
  // One range for all, so that the panels can be read against each other.
  const most = charts.flatMap(({ series }) => series.flatMap(({ x }) => x)).reduce(
    (a, b) => Math.max(a, b),
    0,
  );
  return {
    charts: charts.map((chart) => ({ ...chart, x: { ...chart.x, max: most * 1.06 } })),
    leftOut: groups.slice(MOST_PANELS).reduce((sum, group) => sum + group.curves.length, 0),
  };
}
