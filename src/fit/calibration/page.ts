// Predicted against observed: the page of `replay calibrate`, and a part of a report on two runs.
import { COMPARED, signedError } from "./comparison.ts";
import { type Pair, valuesOf } from "./pairs.ts";
import { type CalibrationReport, omissionsOf } from "./report.ts";
import { spreadOf } from "../../summary/figures.ts";
import type { Block, Chart, Page, Series, Table } from "../../report/page/blocks.ts";
import { caveatBlocks, factsOf } from "../../report/facts.ts";
import type { Settings } from "../../summary/settings.ts";
import { LATENCIES, type Latency } from "../../run/watch/status.ts";
import { LATENCY_VIEWS } from "../../report/run.ts";

const MOST_POINTS = 2000;
const PERCENTS = [...Array(100).keys(), 99.5, 99.9, 100];

export function calibrationPage(
  name: string,
  about: string,
  report: CalibrationReport,
  pairs: readonly Pair[],
  { settings = {}, caveats = [] }: { settings?: Settings; caveats?: readonly string[] } = {},
): Page {
  const { metrics, trace_info: info } = report;
  const shown = LATENCIES.filter((metric) => metrics[metric]);
  const { e2e, ttft } = metrics;
  const blocks: Block[] = [
    {
      kind: "figures",
      figures: [
        { label: "Requests compared", value: info.matched_pairs, note: `of ${info.num_requests}` },
        { label: "Error in mean end-to-end", value: signedError(e2e!, "mean"), unit: "ratio" },
        {
          label: "Error in median TTFT",
          value: ttft ? signedError(ttft, "p50") : null,
          unit: "ratio",
        },
        { label: "End-to-end error a request", value: e2e!.request_level.mape, unit: "ratio" },
      ],
    },
    ...caveatBlocks([...caveats, ...omissionsOf(report)]),
    ...predictedAgainstObserved(pairs),
    { kind: "heading", text: "Distributions" },
    ...shown.map((metric) => distribution(pairs, metric)),
    ...shown.map((metric) => errorTable(report, metric)),
  ];
  const facts = factsOf(settings, [false, true]);
  return { title: `${name}, predicted against observed`, subtitle: about, facts, blocks };
}

/** A scatter plot for each latency, and the error over the course of the run. */
export function predictedAgainstObserved(all: readonly Pair[]): Block[] {
  const stride = Math.ceil(all.length / MOST_POINTS);
  const pairs = all.filter((_, at) => at % stride === 0);
  const note = stride > 1 ? `one request in ${stride}` : "a point for each request";
  const scatters = LATENCIES.flatMap((metric): Chart[] => {
    const { real, sim } = valuesOf(pairs, metric);
    if (real.length === 0) return [];
    // A logarithmic axis has no place for 0.
    const [x, y] = [real, sim].map((us) => Array.from(us, (one) => Math.max(1, one) / 1000));
    return [{
      kind: "chart",
      title: LATENCY_VIEWS[metric].title,
      note,
      x: { label: "observed", unit: "ms", log: true },
      y: { label: "predicted", unit: "ms", log: true },
      diagonal: true,
      series: [{ label: "requests", style: "points", x, y }],
    }];
  });
  const x = pairs.map(({ request }) => (request.sentUs - all[0].request.sentUs) / 1e6);
  const sides = [["observed", "real"], ["predicted", "sim"]] as const;
  const overTime: Chart = {
    kind: "chart",
    title: "End-to-end latency, by when a request was sent",
    note,
    wide: true,
    x: { unit: "s" },
    y: { unit: "ms" },
    series: sides.map(([label, side]) => {
      return { label, style: "points", x, y: pairs.map((pair) => pair[side].e2e / 1000) };
    }),
  };
  return [{ kind: "heading", text: "Predicted against observed" }, ...scatters, overTime];
}

function distribution(pairs: readonly Pair[], metric: Latency): Chart {
  const { real, sim } = valuesOf(pairs, metric);
  const seriesOf = (label: string, us: Float64Array): Series => {
    const spread = spreadOf(us);
    const x = PERCENTS.map((percent) => Math.max(1, spread.percentile(percent)) / 1000);
    return { label, style: "path", x, y: PERCENTS.map((percent) => percent / 100) };
  };
  return {
    kind: "chart",
    title: LATENCY_VIEWS[metric].title,
    x: { unit: "ms", log: true },
    y: { unit: "ratio", max: 1 },
    series: [seriesOf("observed", real), seriesOf("predicted", sim)],
  };
}

function errorTable({ metrics }: CalibrationReport, metric: Latency): Table {
  const comparison = metrics[metric]!;
  const { workload_level: level, request_level: { mape, pearson_r: r } } = comparison;
  return {
    kind: "table",
    title: LATENCY_VIEWS[metric].title,
    note: `${(mape * 100).toFixed(1)} % a request, r = ${r.toFixed(2)}`,
    columns: ["", "observed", "predicted", "error"],
    rows: COMPARED.filter((name) => name !== "median").map((name) => [
      name,
      { value: level[`real_${name}`] / 1000, unit: "ms" },
      { value: level[`sim_${name}`] / 1000, unit: "ms" },
      { value: signedError(comparison, name), unit: "ratio" },
    ]),
  };
}
