// The page of a sweep: latency against throughput, with the knee and the answer marked.
import { SEARCH_FLAGS } from "./job.ts";
import {
  type CellResult,
  chosenPoint,
  kneeOf,
  type Point,
  settingsLabel,
  type SweepResult,
} from "./result.ts";
import { sweepSheet } from "./tabulate.ts";
import type { Block, Chart, Figures, Series, Table } from "../../report/page/blocks.ts";
import { renderPage } from "../../report/page/page.ts";

/** More curves than this cannot be told apart. The table has every cell. */
const MOST_CURVES = 8;
const LOAD_FLAGS: readonly string[] = [
  SEARCH_FLAGS.rate,
  SEARCH_FLAGS.concurrency,
  SEARCH_FLAGS.speed,
];

interface Curve {
  readonly label: string;
  readonly points: readonly Point[];
  readonly answer?: Point;
}

export function sweepPage(sweep: SweepResult): string {
  const { results, search } = sweep;
  const all = curvesOf(sweep);
  const curves = all.slice(0, MOST_CURVES);
  const lone = search && results.length === 1 ? results[0] : undefined;
  const blocks: (Block | false | undefined)[] = [
    lone && headline(sweep, lone),
    lone && {
      kind: "text",
      text: `${lone.message[0].toUpperCase()}${lone.message.slice(1)}.`,
      tone: lone.status === "found" ? undefined : "warn",
    },
    all.length > curves.length &&
    { kind: "text", text: `The charts show ${curves.length} of ${all.length} curves.` },
    { ...latencyChart("End to end", "e2e", curves), wide: true },
    latencyChart("First token", "ttft", curves),
    latencyChart("Between tokens", "itl", curves),
    search !== null && attainmentChart(sweep, curves),
    table(sweep),
  ];
  return renderPage({
    title: search ? "Capacity search" : "Grid",
    subtitle: `${sweep.trace}, ${sweep.target === "live" ? "live" : "simulated"}`,
    blocks: blocks.filter((block) => typeof block === "object"),
  });
}

/** A curve for each search. In a plain grid, cells that differ only in their load make one. */
function curvesOf({ search, results }: SweepResult): Curve[] {
  if (search) {
    return results.map((cell) => {
      return {
        label: settingsLabel(cell.settings),
        points: cell.points,
        answer: chosenPoint(cell),
      };
    });
  }
  const load = LOAD_FLAGS.find((name) => name in (results[0]?.settings ?? {})) ?? "";
  const groups = new Map<string, Point[]>();
  for (const { settings: { [load]: value, ...others }, points } of results) {
    const label = settingsLabel(others);
    const valued = points.map((point) => ({ ...point, value: Number(value) || null }));
    groups.set(label, [...groups.get(label) ?? [], ...valued]);
  }
  return [...groups].map(([label, points]) => {
    return { label, points: points.sort((a, b) => (a.value ?? 0) - (b.value ?? 0)) };
  });
}

function headline({ search, attainment }: SweepResult, cell: CellResult): Figures {
  const point = chosenPoint(cell);
  const flag = `--${SEARCH_FLAGS[search!]}`;
  const tone = cell.status === "found" ? "good" : "bad";
  const note = `of ${Number((attainment * 100).toPrecision(6))} % sought`;
  return {
    kind: "figures",
    figures: [
      { label: "Answer", value: cell.answer, tone, note: flag },
      { label: "Requests a second", value: point?.responses_per_sec ?? null },
      { label: "Tokens a second", value: point?.tokens_per_sec ?? null },
      { label: "Within SLO", value: point?.slo_attainment ?? null, unit: "ratio", note },
      { label: "First token, p99", value: point?.ttft_p99_ms ?? null, unit: "ms" },
      { label: "Knee", value: cell.knee, note: flag },
    ],
  };
}

function latencyChart(title: string, metric: "e2e" | "ttft" | "itl", curves: Curve[]): Chart {
  const isLone = curves.length === 1;
  // The knee is that of the mean end-to-end time, so that curve always shows.
  const main = metric === "e2e" ? "mean" : "p99";
  const names = isLone ? ["mean", "p99"] as const : [main] as const;
  const series = curves.flatMap(({ label, points }) =>
    names.map((name): Series => ({
      label: isLone ? name : label,
      x: points.map((point) => point.responses_per_sec),
      y: points.map((point) => point[`${metric}_${name}_ms`]),
      style: "path",
    }))
  );
  const mark = (label: string, point: Point | undefined): NonNullable<Chart["marks"]> => {
    const y = point?.[`${metric}_${main}_ms`];
    return point && y ? [{ label, x: point.responses_per_sec, y }] : [];
  };
  const limit = isLone ? curves[0].answer : undefined;
  return {
    kind: "chart",
    title: isLone ? title : `${title}, ${main}`,
    x: { label: "completed requests a second" },
    y: { unit: "ms", log: true },
    series,
    marks: [
      ...(isLone || metric === "e2e" ? curves : []).flatMap(({ points }) =>
        mark("knee", kneeOf(points))
      ),
      ...(limit ? [{ label: "SLO limit", x: limit.responses_per_sec }] : []),
    ],
  };
}

function attainmentChart({ search, attainment }: SweepResult, curves: Curve[]): Chart {
  return {
    kind: "chart",
    title: "Requests within the SLO",
    x: { label: `--${SEARCH_FLAGS[search!]}` },
    y: { unit: "ratio" },
    series: curves.map(({ label, points }) => ({
      label: label || "attainment",
      x: points.map((point) => point.value!),
      y: points.map((point) => point.slo_attainment),
      style: "path",
    })),
    marks: [{ label: "sought", y: attainment }],
  };
}

function table(sweep: SweepResult): Table {
  const { columns, rows } = sweepSheet(sweep);
  return {
    kind: "table",
    title: "Points",
    wide: true,
    columns: columns.map(({ title }) => title),
    rows: rows.map(([cell, point]) =>
      columns.map(({ title, unit, read }) => {
        const value = read(cell, point) ?? null;
        if (unit) return { value: value as number | null, unit };
        const isBad = title === "result" && (!point || point.passed === false);
        return { text: String(value ?? ""), tone: isBad ? "bad" : undefined };
      })
    ),
  };
}
