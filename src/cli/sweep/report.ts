// The end of a sweep, or of a merge of its shards: files, output, warnings and the exit code.
import { InputError } from "../../errors.ts";
import { checkConditions, failuresOf } from "../../search/sweep/gate.ts";
import { settingsLabel, type SweepResult } from "../../search/sweep/result.ts";
import { rangeText, sweepCsv, sweepSheet } from "../../search/sweep/tabulate.ts";
import type { Condition } from "../../summary/conditions.ts";
import { EXIT, setExitCode, type StopSignal } from "../exit.ts";
import { printResult } from "../flags/output.ts";
import type { SweepOutputFlags } from "../flags/sweep.ts";
import { OutputFile } from "../output_file.ts";
import { complain, print, warn, withWarnings } from "../stdio.ts";
import { showPercent, textTable } from "../text_table.ts";

type Flags = SweepOutputFlags & { readonly assert?: Condition[] };

export class SweepReport {
  readonly #flags: Flags;
  readonly #metrics: OutputFile | undefined;
  readonly #page: OutputFile | undefined;

  /** Checks the flags and opens the files, before the sweep. */
  constructor(flags: Flags, shape?: Parameters<typeof checkConditions>[1]) {
    const { metricsPath, reportHtml } = this.#flags = flags;
    checkConditions(flags.assert ?? [], shape);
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
    // Decided first, so that a reader who closes the pipe early does not hide a failure.
    setExitCode(signal ? EXIT[signal] : this.#judge(sweep));
    const outputs: [OutputFile | undefined, () => string | Promise<string>][] = [
      [this.#metrics, () => `${JSON.stringify(sweep, null, 2)}\n`],
      [this.#page, async () => (await import("../../search/sweep/page.ts")).sweepPage(sweep)],
    ];
    for (const [file, textOf] of metricsPath === "-" ? outputs.reverse() : outputs) {
      file?.write(await textOf());
      file?.commit();
    }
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
    const failures = failuresOf(results, this.#flags.assert ?? []);
    failures.forEach(complain);
    return failures.length > 0 ? EXIT.checkFailed : EXIT.ok;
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
  return `${table}\n${conclusionText({ ...sweep, message })}`;
}

/** A search's message, its range and what binds. */
export function conclusionText(
  result: Pick<SweepResult, "low" | "high" | "bottleneck" | "assumed"> & { message: string },
): string {
  const { message, low, bottleneck, assumed } = result;
  const lines = [
    `${message[0].toUpperCase()}${message.slice(1)}.`,
    low !== null && `It may be ${rangeText(result)}.`,
    assumed.length > 0 && `It assumes ${assumed.join(", ")}.`,
    bottleneck && `What binds: ${bottleneck.limit}. ${bottleneck.advice}`,
  ];
  return textTable(lines.filter((line) => typeof line === "string").map((line) => [line]));
}
