// The end of a sweep, or of a merge of its shards: files, output, warnings and the exit code.
import { type Condition, evaluate } from "../../summary/conditions.ts";
import { KEPT_FIGURES } from "../../search/sweep/measurement.ts";
import {
  type CellResult,
  chosenPoint,
  type Point,
  settingsLabel,
  type SweepResult,
} from "../../search/sweep/result.ts";
import { sweepCsv, sweepSheet } from "../../search/sweep/tabulate.ts";
import { InputError } from "../../errors.ts";
import { nearNames, quote } from "../../trace/spelling.ts";
import { EXIT, setExitCode, type StopSignal } from "../exit.ts";
import { printResult } from "../flags/output.ts";
import type { SweepOutputFlags } from "../flags/sweep.ts";
import { OutputFile } from "../output_file.ts";
import { complain, print, warn } from "../stdio.ts";
import { showNumber, showPercent, textTable } from "../text_table.ts";

type Flags = SweepOutputFlags & { readonly assert?: Condition[] };

const ASSERTED_KEYS = [
  "answer",
  "knee",
  "passed",
  "slo_attainment",
  "goodput_rps",
  ...KEPT_FIGURES,
];

/** A run of fewer rarely meets the bursts that decide a tail. */
const FEW_REQUESTS = 1000;

export class SweepReport {
  readonly #flags: Flags;
  readonly #metrics: OutputFile | undefined;
  readonly #page: OutputFile | undefined;

  /** Checks the flags and opens the files, before the sweep. */
  constructor(flags: Flags) {
    const { metricsPath, reportHtml } = this.#flags = flags;
    const odd = flags.assert?.find(({ key }) => !ASSERTED_KEYS.includes(key));
    if (odd) {
      throw new InputError(
        `in the condition '${odd.text}': ${quote(odd.key)} is not a figure of a sweep; use ` +
          (nearNames(odd.key, ASSERTED_KEYS).join(" or ") || "answer, or one of a point"),
      );
    }
    if (metricsPath === "-" && reportHtml === "-") {
      throw new InputError("only one output can be -; name a file");
    }
    if (metricsPath !== undefined) this.#metrics = new OutputFile(metricsPath, "--metrics-path");
    if (reportHtml !== undefined) this.#page = new OutputFile(reportHtml, "--report-html");
  }

  async finish(sweep: SweepResult, signal?: StopSignal): Promise<void> {
    const { format, metricsPath, reportHtml } = this.#flags;
    this.#metrics?.write(`${JSON.stringify(sweep, null, 2)}\n`);
    this.#metrics?.commit();
    this.#page?.write((await import("../../search/sweep/page.ts")).sweepPage(sweep));
    this.#page?.commit();
    for (const cell of sweep.results) {
      for (const message of warningsOf(cell, sweep)) warn(inCell(cell, message));
    }
    setExitCode(signal ? EXIT[signal] : this.#judge(sweep));
    if (metricsPath === "-" || reportHtml === "-") return;
    if (format === "csv") print(sweepCsv(sweep));
    else printResult(sweep, { format }, sweepTable);
  }

  #judge({ results }: SweepResult): number {
    const points = results.flatMap((cell) => cell.points);
    if (points.length > 0 && points.every((point) => point.completed_requests === 0)) {
      complain("no request succeeded");
      return EXIT.failed;
    }
    let code: number = EXIT.ok;
    for (const cell of results) {
      for (const condition of this.#flags.assert ?? []) {
        const figures = { ...chosenPoint(cell), answer: cell.answer, knee: cell.knee };
        const { holds, value } = evaluate(condition, figures);
        if (holds) continue;
        const found = value === null ? "has no value" : `is ${value}`;
        complain(inCell(cell, `--assert '${condition.text}' failed: ${condition.key} ${found}`));
        code = EXIT.checkFailed;
      }
    }
    return code;
  }
}

function inCell({ settings }: CellResult, message: string): string {
  return [settingsLabel(settings), message].filter(Boolean).join(": ");
}

/** Everything that makes an answer less than the whole story. */
function warningsOf(cell: CellResult, { search }: SweepResult): string[] {
  const { status, message, points, answer } = cell;
  if (points.length === 0) return [];
  if (!search) return [...points[0].warnings];
  const easiestFirst = search === "instances" ? points.toReversed() : points;
  const at = easiestFirst.findIndex((point) => point.value === answer);
  const odd = easiestFirst.slice(0, Math.max(0, at)).find((point) => !point.passed);
  const [chosen, beyond] = [easiestFirst[at], easiestFirst[at + 1]];
  return [
    status !== "found" && message,
    chosen && (chosen.queue === "unknown" || chosen.injected_requests < FEW_REQUESTS) &&
    `at ${answer}, ${chosen.injected_requests} requests over ${showNumber(chosen.window_s)} s, ` +
      `in sessions of ${showNumber(chosen.mean_session_s)} s, are too few to show a steady ` +
      "state, so the answer may be too good; raise --duration or --num-sessions",
    odd && `${odd.value} fails although ${answer} passes (${odd.shortfall}); allow a margin`,
    ...warningsAround(chosen, beyond),
  ].filter((message) => typeof message === "string");
}

/** The answer rests on both points. A warning that they share, but for its figures, shows once. */
function warningsAround(...points: (Point | undefined)[]): string[] {
  const byKind = new Map<string, string>();
  for (const { value, warnings } of points.filter((point) => point !== undefined)) {
    for (const warning of warnings) {
      const kind = warning.replace(/[\d.]+/g, "");
      if (!byKind.has(kind)) byKind.set(kind, `at ${value}: ${warning}`);
    }
  }
  return [...byKind.values()];
}

function sweepTable(sweep: SweepResult): string {
  const { columns, rows } = sweepSheet(sweep);
  const shown = columns.filter(({ read }) => rows.some((row) => (read(...row) ?? "") !== ""));
  const table = textTable([
    shown.map(({ title, unit }) => unit === "ms" ? `${title} ms` : title),
    ...rows.map((row) =>
      shown.map(({ unit, read }) => {
        const value = read(...row);
        return unit === "ratio" ? showPercent(value as number).padStart(10) : value;
      })
    ),
  ]);
  const [{ message = "", settings = {} } = {}] = sweep.results;
  if (settingsLabel(settings) !== "" || message === "") return table;
  return `${table}\n${textTable([[`${message[0].toUpperCase()}${message.slice(1)}.`]])}`;
}
