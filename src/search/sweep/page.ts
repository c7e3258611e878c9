// The page of a sweep: a lone search's answer and curves, or a grid's cells from best to worst.
import { caveatBlocks, type Facts, sentence, sloFact } from "../../report/facts.ts";
import type { Block, Cell, Figures, Finding, Table } from "../../report/page/blocks.ts";
import { renderPage } from "../../report/page/page.ts";
import { bottleneckCard, limitName } from "../../report/page/run_blocks.js";
import { sloSettings } from "../../summary/settings.ts";
import {
  attainmentChart,
  type Curve,
  fitOneChart,
  latencyChart,
  latencyCharts,
  panels,
} from "./charts.ts";
import { SEARCH_FLAGS, type SearchKind } from "./job.ts";
import {
  type CellResult,
  chosenPoint,
  type Point,
  settingsLabel,
  type SweepResult,
} from "./result.ts";
import { sweepSheet } from "./tabulate.ts";

const LOAD_FLAGS: readonly string[] = [
  SEARCH_FLAGS.rate,
  SEARCH_FLAGS.concurrency,
  SEARCH_FLAGS.speed,
];

export function sweepPage(sweep: SweepResult): string {
  const { results, search, target } = sweep;
  const isLone = search !== null && results.length === 1;
  const caveats = caveatBlocks([...sweep.gaps ?? [], ...sweep.warnings]);
  const blocks: Block[] = isLone
    ? [
      answerFigures(search, sweep.attainment, results[0], chosenPoint(results[0])),
      ...caveats,
      ...findings(results[0]),
      ...charts(sweep),
      table(sweep, "Points"),
    ]
    : [
      ...caveats,
      table(ranked(sweep), search ? "Answers, best first" : "Cells"),
      ...charts(sweep),
    ];
  const varied = Object.keys(results[0]?.settings ?? {}).join(", ");
  const facts: Facts = [
    [
      "Deployment",
      (sweep.deployment ?? "not recorded") + (varied && `, but for each cell's ${varied}`),
    ],
    sweep.slo === undefined
      ? ["SLO", "not recorded"]
      : sloFact(sloSettings(sweep.slo ?? undefined), sweep.attainment),
    ["Latencies", target === "live" ? "measured" : "simulated"],
  ];
  const title = search === "instances" ? "Fewest instances" : search ? "Capacity search" : "Grid";
  return renderPage({ title, subtitle: sweep.trace, facts, blocks });
}

/** What a search's page says of its answer. */
type Answer = Pick<
  CellResult,
  "status" | "answer" | "low" | "high" | "message" | "assumed" | "bottleneck"
>;

/** @param point The run at the answer. */
export function answerFigures(
  search: SearchKind,
  attainment: number,
  { status, answer, low, high }: Answer,
  point?: Point,
): Figures {
  const flag = `--${SEARCH_FLAGS[search]}`;
  const note = `of ${Number((attainment * 100).toPrecision(6))} % sought`;
  const range: Figures["figures"] = (low ?? high ?? null) === null ? [] : [
    { label: "At least", value: low ?? null, note: flag },
    { label: "At most", value: high ?? null, note: high === null ? "no bound was found" : flag },
  ];
  return {
    kind: "figures",
    figures: [
      { label: "Answer", value: answer, tone: status === "found" ? "good" : "bad", note: flag },
      ...range,
      { label: "Requests a second", value: point?.responses_per_sec ?? null },
      { label: "Tokens a second", value: point?.tokens_per_sec ?? null },
      { label: "Within SLO", value: point?.slo_attainment ?? null, unit: "ratio", note },
      { label: "First token, p99", value: point?.ttft_p99_ms ?? null, unit: "ms" },
    ],
  };
}

const OUTCOMES: Record<string, string> = {
  found: "A limit was found",
  at_limit: "The range ended first",
  none: "Nothing meets the SLO",
};

/** The outcome in words, and what binds. */
export function findings({ status, message, assumed, bottleneck }: Answer): Finding[] {
  const guessed = assumed.length > 0 ? ` It rests on assumed values of ${assumed.join(", ")}.` : "";
  return [
    {
      kind: "finding",
      title: "Outcome",
      across: 2,
      finding: OUTCOMES[status] ?? "No answer",
      text: sentence(message) + guessed,
      tone: status === "found" ? undefined : "warn",
    },
    ...(bottleneck ? [bottleneckCard(bottleneck)] : []),
  ];
}

function charts(sweep: SweepResult): Block[] {
  const { search, attainment } = sweep;
  const curves = curvesOf(sweep).filter(({ points }) => points.length > 0);
  // Lone points make no curve, and the table has them.
  if (curves.every(({ points }) => points.length === 1) && curves.length !== 1) return [];
  if (fitOneChart(curves)) {
    return [
      ...(search ? [attainmentChart(search, attainment, curves)] : []),
      ...latencyCharts(search, curves),
    ];
  }
  const { charts, leftOut } = panels(
    curves,
    (some) =>
      search ? attainmentChart(search, attainment, some) : latencyChart(search, "e2e", some),
  );
  return [
    ...charts,
    ...caveatBlocks(leftOut > 0 ? [`${leftOut} more curves are only in the table`] : []),
  ];
}

/** A curve for each search. In a plain grid, cells that differ only in their load make one. */
function curvesOf({ search, results }: SweepResult): Curve[] {
  if (search) return results.map((cell) => ({ ...cell, answer: chosenPoint(cell) }));
  const load = LOAD_FLAGS.find((name) => name in (results[0]?.settings ?? {})) ?? "";
  const curves = new Map<string, Curve>();
  for (const { settings: { [load]: value, ...settings }, points } of results) {
    const label = settingsLabel(settings);
    const valued = points.map((point) => ({ ...point, value: Number(value) || null }));
    const all = [...curves.get(label)?.points ?? [], ...valued];
    curves.set(label, { settings, points: all.sort((a, b) => (a.value ?? 0) - (b.value ?? 0)) });
  }
  return [...curves.values()];
}

/** The GPUs of an answer, where the grid varies how many an instance has. */
function gpusOf({ settings, answer }: CellResult): number | null {
  const sizes = ["tp", "tensor-parallel-size", "dp", "data-parallel-size"].filter((name) =>
    name in settings
  );
  return answer && sizes.length > 0
    ? sizes.reduce((gpus, name) => gpus * Number(settings[name]), answer)
    : null;
}

function ranked(sweep: SweepResult): SweepResult {
  if (!sweep.search) return sweep;
  const badness = (cell: CellResult): number =>
    cell.answer === null
      ? Number.MAX_VALUE
      : sweep.search === "instances"
      ? gpusOf(cell) ?? cell.answer
      : -cell.answer;
  return { ...sweep, results: sweep.results.toSorted((a, b) => badness(a) - badness(b)) };
}

function table(sweep: SweepResult, title: string): Table {
  const { search, results } = sweep;
  const { columns, rows } = sweepSheet(sweep);
  const isRanking = search !== null && results.length > 1;
  const hasGpus = isRanking && search === "instances" && results.some((cell) => gpusOf(cell));
  const sizeOf = (cell: CellResult): number | null => hasGpus ? gpusOf(cell) : cell.answer;
  const largest = results.reduce((most, cell) => Math.max(most, sizeOf(cell) ?? 0), 0);
  const hasLimits = results.length > 1 && results.some((cell) => cell.bottleneck);
  const barOf = (cell: CellResult): Cell => ({
    value: sizeOf(cell),
    bar: (sizeOf(cell) ?? 0) / (largest || 1),
  });
  const cellsOf = (cell: CellResult, point: Point | undefined): Cell[] =>
    columns.flatMap(({ title, unit, read }): Cell[] => {
      const value = read(cell, point) ?? null;
      if (isRanking && title === SEARCH_FLAGS[search]) {
        return hasGpus ? [barOf(cell), { value: cell.answer }] : [barOf(cell)];
      }
      if (unit) return [{ value: value as number | null, unit }];
      const isBad = title === "result" && (!point || point.passed === false);
      return [{ text: String(value ?? ""), tone: isBad ? "bad" : undefined }];
    });
  return {
    kind: "table",
    title,
    wide: true,
    columns: [
      ...columns.flatMap(({ title }) =>
        hasGpus && title === SEARCH_FLAGS.instances ? ["GPUs", title] : [title]
      ),
      ...(hasLimits ? ["what binds"] : []),
    ],
    rows: rows.map(([cell, point]) => [
      ...cellsOf(cell, point),
      ...(hasLimits ? [cell.bottleneck ? limitName(cell.bottleneck.limit) : ""] : []),
    ]),
  };
}
