// The end of a sweep, or of a merge of its shards: files, output, warnings and the exit code.
import { type Condition, evaluate } from "../../summary/conditions.ts";
import { KEPT_FIGURES } from "../../search/sweep/measurement.ts";
import { inCell } from "../../search/sweep/findings.ts";
import { chosenPoint, settingsLabel, type SweepResult } from "../../search/sweep/result.ts";
import { sweepCsv, sweepSheet } from "../../search/sweep/tabulate.ts";
import { InputError } from "../../errors.ts";
import { nearNames, quote } from "../../trace/spelling.ts";
import { EXIT, setExitCode, type StopSignal } from "../exit.ts";
import { printResult } from "../flags/output.ts";
import type { SweepOutputFlags } from "../flags/sweep.ts";
import { OutputFile } from "../output_file.ts";
import { complain, print, warn, withWarnings } from "../stdio.ts";
import { showPercent, textTable } from "../text_table.ts";

type Flags = SweepOutputFlags & { readonly assert?: Condition[] };

const ASSERTED_KEYS = [
  "answer",
  "knee",
  "passed",
  "slo_attainment",
  "goodput_rps",
  ...KEPT_FIGURES,
];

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

  async finish(result: SweepResult, signal?: StopSignal): Promise<void> {
    const { format, metricsPath, reportHtml } = this.#flags;
    const said = withWarnings({}).warnings;
    result.warnings.filter((message) => !said.includes(message)).forEach(warn);
    const sweep = withWarnings(result);
    this.#metrics?.write(`${JSON.stringify(sweep, null, 2)}\n`);
    this.#metrics?.commit();
    this.#page?.write((await import("../../search/sweep/page.ts")).sweepPage(sweep));
    this.#page?.commit();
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
