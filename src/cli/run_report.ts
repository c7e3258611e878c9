// The end of any run, simulated or live: its files, its summary, its warnings and its exit code.
import { type Condition, evaluate, unknownKeyFault } from "../summary/conditions.ts";
import { warningsOf } from "../summary/warnings.ts";
import { requestResults } from "../summary/results.ts";
import type { Summary } from "../summary/summary.ts";
import type { Outcomes } from "../engine/outcomes.ts";
import { InputError } from "../errors.ts";
import { renderPage } from "../report/page/page.ts";
import { reportPage } from "../report/report.ts";
import { EXIT, setExitCode, type StopSignal } from "./exit.ts";
import { type OutputFlags, printResult } from "./flags/output.ts";
import { slosOf } from "./flags/slo.ts";
import { OutputFile } from "./output_file.ts";
import { complain, warn, withWarnings } from "./stdio.ts";
import { summaryTable } from "./summary_table.ts";

/** How a run came to its end. */
export interface RunEnd {
  readonly summary: Summary;
  readonly outcomes: Outcomes;
  /** For the results of rows that name none. */
  readonly model: string;
  /** What ran, for the heading of `--report-html`. */
  readonly title?: string;
  readonly signal?: StopSignal;
  /** The `--abort-on` condition that ended it. */
  readonly abortedBy?: Condition;
}

export class RunReport {
  readonly #flags: OutputFlags;
  readonly #metrics: OutputFile | undefined;
  readonly #results: OutputFile | undefined;
  readonly #page: OutputFile | undefined;

  /**
   * Checks the flags and opens the files, before the run.
   * @param sample The summary of the run before it starts, which shows what keys there are.
   */
  constructor(flags: OutputFlags, sample: Summary) {
    for (const { key, text } of [...flags.assert ?? [], ...flags.abortOn ?? []]) {
      const fault = unknownKeyFault(key, sample);
      if (fault) throw new InputError(`in the condition '${text}': ${fault}`);
    }
    if (stdoutUsers(flags) > 1) throw new InputError("only one output can be -; name a file");
    this.#flags = flags;
    const open = (path: string | undefined, flag: string): OutputFile | undefined =>
      path === undefined ? undefined : new OutputFile(path, flag);
    this.#metrics = open(flags.metricsPath, "--metrics-path");
    this.#results = open(flags.resultsPath, "--results-path");
    this.#page = open(flags.reportHtml, "--report-html");
  }

  finish(end: RunEnd): void {
    const { summary, outcomes } = end;
    warningsOf(summary, outcomes, slosOf(this.#flags)).forEach(warn);
    if (this.#results) {
      let separator = "[\n";
      for (const result of requestResults(outcomes, end.model)) {
        this.#results.write(separator + JSON.stringify(result));
        separator = ",\n";
      }
      this.#results.write(separator === ",\n" ? "\n]\n" : "[]\n");
      this.#results.commit();
    }
    this.#metrics?.write(`${JSON.stringify(withWarnings(summary), null, 2)}\n`);
    this.#metrics?.commit();
    const run = { name: end.title ?? "Run", about: end.model, summary, outcomes };
    this.#page?.write(renderPage(reportPage([run])));
    this.#page?.commit();
    // Decided first, so that a reader who closes the pipe early does not hide a failure.
    setExitCode(this.#judge(end));
    if (stdoutUsers(this.#flags) === 0) printResult(summary, this.#flags, summaryTable);
  }

  #judge({ summary, signal, abortedBy }: RunEnd): number {
    const aborted = abortedBy ?? this.#flags.abortOn?.find((c) => evaluate(c, summary).holds);
    if (aborted) complain(`--abort-on '${aborted.text}' came true`);
    const failed = (this.#flags.assert ?? []).filter((condition) => {
      const { holds, value } = evaluate(condition, summary);
      const found = value === null ? "has no value" : `is ${value}`;
      if (!holds) complain(`--assert '${condition.text}' failed: ${condition.key} ${found}`);
      return !holds;
    });
    if (signal) return EXIT[signal];
    if (aborted) return EXIT.checkFailed;
    if (summary.completed_requests === 0) {
      complain("no request succeeded");
      return EXIT.failed;
    }
    return failed.length > 0 ? EXIT.checkFailed : EXIT.ok;
  }
}

function stdoutUsers(flags: OutputFlags): number {
  const { traceOutput, metricsPath, resultsPath, eventLog, reportHtml } = flags;
  return [traceOutput, metricsPath, resultsPath, eventLog, reportHtml].filter((path) =>
    path === "-"
  ).length;
}
