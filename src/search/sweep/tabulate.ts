// A sweep's result as rows: all of it for CSV, and the main columns for people.
import { csvCell } from "../../trace/csv.ts";
import { SEARCH_FLAGS } from "./job.ts";
import { KEPT_FIGURES } from "./measurement.ts";
import { type CellResult, chosenPoint, type Point, type SweepResult } from "./result.ts";

/** A column for people. Without a unit it holds text. */
export interface Column {
  readonly title: string;
  readonly unit?: "ms" | "ratio" | "number";
  read(cell: CellResult, point: Point | undefined): string | number | null | undefined;
}

export interface Sheet {
  readonly columns: readonly Column[];
  readonly rows: readonly (readonly [CellResult, Point | undefined])[];
}

const CSV_FIGURES = [
  "passed",
  "shortfall",
  "slo_attainment",
  "goodput_rps",
  "queue",
  ...KEPT_FIGURES,
  "num_sessions",
  "rampup_seconds",
] as const;

const FIGURES: readonly Column[] = [
  { title: "requests/s", unit: "number", read: (_, point) => point?.responses_per_sec },
  { title: "tokens/s", unit: "number", read: (_, point) => point?.tokens_per_sec },
  { title: "TTFT p99", unit: "ms", read: (_, point) => point?.ttft_p99_ms },
  { title: "ITL p99", unit: "ms", read: (_, point) => point?.itl_p99_ms },
  { title: "E2E p99", unit: "ms", read: (_, point) => point?.e2e_p99_ms },
  { title: "within SLO", unit: "ratio", read: (_, point) => roundedDown(point?.slo_attainment) },
  { title: "queue", read: (_, point) => point?.queue },
];

/** A line for each point, and for each cell that does not fit. */
export function sweepCsv({ search, results }: SweepResult): string {
  const names = Object.keys(results[0]?.settings ?? {});
  const searched = search ? [SEARCH_FLAGS[search], "is_answer", "is_knee"] : [];
  const rows = results.flatMap(({ settings, points, answer, knee, status, low, high }) =>
    (status === "does_not_fit" ? [undefined] : points).map((point) => [
      ...Object.values(settings),
      ...(search ? [point?.value, point?.value === answer, point?.value === knee] : []),
      status,
      ...CSV_FIGURES.map((key) => point?.[key]),
      point?.bottleneck?.limit,
      ...(search ? [low, high] : []),
    ])
  );
  const added = ["bottleneck", ...(search ? ["low", "high"] : [])];
  const spell = (cell: unknown): unknown => typeof cell === "string" ? csvCell(cell) : cell ?? "";
  return [[...names, ...searched, "status", ...CSV_FIGURES, ...added], ...rows]
    .map((row) => `${row.map(spell).join(",")}\n`).join("");
}

/** The points of a lone search, or else a row for each cell at its answer. */
export function sweepSheet({ search, results }: SweepResult): Sheet {
  const names = Object.keys(results[0]?.settings ?? {});
  const isGrid = names.length > 0;
  const columns: Column[] = [
    ...names.map((name): Column => ({ title: name, read: (cell) => cell.settings[name] })),
    ...search
      ? [{ title: SEARCH_FLAGS[search], read: (_, point) => `${point?.value ?? "-"}` } as Column]
      : [],
    ...isGrid && search ? [{ title: "range", read: rangeText }] : [],
    ...FIGURES,
    { title: "result", read: isGrid && search ? cellVerdict : pointVerdict },
  ];
  const rows = results.flatMap((cell): Sheet["rows"] =>
    isGrid ? [[cell, chosenPoint(cell)]] : cell.points.map((point) => [cell, point])
  );
  return { columns, rows };
}

/** Such as `19.5 to 22.1`. Empty without an answer. */
export function rangeText({ low, high }: Pick<CellResult, "low" | "high">): string {
  return low === null ? "" : high === null ? `${low} or more` : `${low} to ${high}`;
}

/** To a tenth of a percent, so that a point which just fails does not look as if it passed. */
function roundedDown(share: number | null = null): number | null {
  return share && Math.floor(share * 1000 + 1e-9) / 1000;
}

function cellVerdict({ status }: CellResult): string {
  if (status === "does_not_fit") return "does not fit";
  if (status === "none") return "nothing meets the SLO";
  return status === "at_limit" ? "end of the range" : status;
}

function pointVerdict(cell: CellResult, point: Point | undefined): string {
  const { answer, knee } = cell;
  if (!point) return cellVerdict(cell);
  const is = (value: number | null): boolean => value !== null && value === point.value;
  const verdict = point.passed === null ? "" : point.passed ? "pass" : "FAIL";
  return [verdict, is(answer) && "answer", is(knee) && "knee"].filter(Boolean).join(", ");
}
