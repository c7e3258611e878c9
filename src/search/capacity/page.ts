// The page of `replay capacity`: the answer, the live runs that bear it out, and what was learned.
import { caveatBlocks, type Facts, sloFact } from "../../report/facts.ts";
import type { Block, Cell, Chart, Table } from "../../report/page/blocks.ts";
import { renderPage } from "../../report/page/page.ts";
import { sloSettings } from "../../summary/settings.ts";
import { SEARCH_FLAGS } from "../sweep/job.ts";
import { answerFigures, findings } from "../sweep/page.ts";
import type { CapacityResult } from "./result.ts";

const CHARTED = {
  slo_attainment: "Requests within the SLO",
  ttft_p99_ms: "First token, p99",
  itl_p99_ms: "Between tokens, p99",
  e2e_p99_ms: "End to end, p99",
};

const SOURCES: Record<string, string> = {
  given: "given by a flag",
  told: "told by the server",
  measured: "measured",
  assumed: "assumed",
};

export function capacityPage(result: CapacityResult): string {
  const { search, attainment, answer, runs, points, confirmed, fit } = result;
  const atAnswer = [...points, ...runs].findLast(({ value }) => value === answer);
  const [outcome, ...binds] = findings(result);
  const verdict = answer !== null &&
    {
      finding: confirmed ? "Confirmed live" : "Not confirmed live",
      tone: confirmed ? "good" : "warn",
    } as const;
  const blocks: Block[] = [
    answerFigures(search, attainment, result, atAnswer),
    ...caveatBlocks(result.warnings),
    { ...outcome, ...verdict },
    ...binds,
    ...Object.keys(CHARTED).map((key) => chart(result, key as keyof typeof CHARTED)),
    runsTable(result),
    limitsTable(result),
    {
      kind: "table",
      title: "Probes",
      across: 2,
      columns: ["Load", "Requests", "Time"],
      rows: result.probes.map((
        { name, requests, seconds },
      ) => [name, { value: requests }, { value: seconds, unit: "s" }]),
    },
  ];
  const error = typeof fit?.e2e_mape === "number"
    ? `, which is ${(fit.e2e_mape * 100).toFixed(1)} % off on a request that it had not seen`
    : "";
  const facts: Facts = [
    ["Deployment", `${result.model} at ${result.server}`],
    sloFact(sloSettings(result.slo), attainment),
    ["Latencies", `measured, and simulated from a profile fitted to them${error}`],
  ];
  const subtitle = `${result.trace}, in ${Math.round(result.elapsed_s)} s`;
  return renderPage({ title: "Capacity", subtitle, facts, blocks });
}

function chart(
  { search, attainment, answer, points, runs }: CapacityResult,
  key: keyof typeof CHARTED,
): Chart {
  const isShare = key === "slo_attainment";
  // The search starts far from its answer.
  const near = points.filter(({ value }) => answer === null || value! <= 2 * answer);
  const xy = (some: typeof points): { x: number[]; y: (number | null)[] } => ({
    x: some.map(({ value }) => value!),
    y: some.map((point) => point[key]),
  });
  return {
    kind: "chart",
    title: CHARTED[key],
    across: 2,
    x: { label: `--${SEARCH_FLAGS[search]}`, whole: search === "concurrency" },
    y: isShare ? { unit: "ratio" } : { unit: "ms", log: true },
    series: [{ label: "simulated", ...xy(near) }, { label: "live", style: "points", ...xy(runs) }],
    marks: [
      ...answer === null ? [] : [{ label: "answer", x: answer }],
      ...isShare ? [{ label: "sought", y: attainment }] : [],
    ],
  };
}

function runsTable({ search, runs }: CapacityResult): Table {
  const pair = (run: typeof runs[number], key: keyof typeof CHARTED): Cell[] =>
    [run, run.simulated].map((one) => ({
      value: one[key],
      unit: key === "slo_attainment" ? "ratio" : "ms",
    }));
  return {
    kind: "table",
    title: "Live runs",
    note: "beside what the simulator foretold before each",
    wide: true,
    empty: "There was no time for one.",
    columns: [
      SEARCH_FLAGS[search],
      "requests",
      "within SLO",
      "foretold",
      "TTFT p99",
      "foretold",
      "E2E p99",
      "foretold",
      "result",
      "simulator",
    ],
    rows: runs.map((run) => [
      String(run.value),
      { value: run.injected_requests },
      ...pair(run, "slo_attainment"),
      ...pair(run, "ttft_p99_ms"),
      ...pair(run, "e2e_p99_ms"),
      { text: run.shortfall ?? "pass", tone: run.passed ? "good" : "bad" },
      { text: run.agrees ? "agrees" : "disagrees", tone: run.agrees ? "muted" : "warn" },
    ]),
  };
}

function limitsTable({ limits }: CapacityResult): Table {
  const rows = Object.entries(limits).flatMap(([name, limit]): Cell[][] => {
    if (!limit) return [];
    const { value = null, source, at_least: least } = limit;
    const text = SOURCES[source] + (source === "assumed" && least ? `; at least ${least}` : "");
    return [[`--${name.replaceAll("_", "-")}`, { value }, {
      text,
      tone: source === "assumed" ? "warn" : "muted",
    }]];
  });
  return {
    kind: "table",
    title: "The server's limits",
    note: "of one instance",
    across: 2,
    columns: ["Limit", "Value", "Source"],
    rows,
  };
}
