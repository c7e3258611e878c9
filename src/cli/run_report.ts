// The end of any run, simulated or live: its files, its summary, its warnings and its exit code.
import { checkConditions } from "../run/gate.ts";
import { type Condition, evaluate } from "../summary/conditions.ts";
import { requestResults } from "../summary/results.ts";
import type { Slos } from "../summary/slo.ts";
import type { Summary } from "../summary/summary.ts";
import { warningsOf } from "../summary/warnings.ts";
import type { Trace } from "../trace/trace.ts";
import type { GaugeSample } from "../engine/gauges.ts";
import type { Outcomes } from "../engine/outcomes.ts";
import { InputError } from "../errors.ts";
import { renderPage } from "../report/page/page.ts";
import { reportPage } from "../report/report.ts";
import { EXIT, setExitCode, type StopSignal } from "./exit.ts";
import { type OutputFlags, printResult } from "./flags/output.ts";
import { OutputFile } from "./output_file.ts";
import { complain, warn, warningsSoFar, withWarnings } from "./stdio.ts";
import { summaryTable } from "./summary_table.ts";

/** How a run came to its end. */
export interface RunEnd {
  readonly summary: Summary;
  readonly outcomes: Outcomes;
  readonly gauges?: readonly GaugeSample[];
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
  readonly #slos: Slos | undefined;
  readonly #metrics: OutputFile | undefined;
  readonly #results: OutputFile | undefined;
  readonly #page: OutputFile | undefined;

  /**
   * Checks the flags and opens the files, before the run.
   * @param sample The summary of the run before it starts, which shows what keys there are.
   */
  constructor(flags: OutputFlags, sample: Summary, trace: Trace, slos: Slos | undefined) {
    checkConditions([...flags.assert ?? [], ...flags.abortOn ?? []], sample, trace, slos);
    this.#slos = slos;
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
    warningsOf(summary, outcomes, this.#slos).forEach(warn);
    // Decided first, so that a reader who closes the pipe early does not hide a failure.
    setExitCode(this.#judge(end));
    const { metricsPath, resultsPath, reportHtml } = this.#flags;
    const outputs = [
      [resultsPath, this.#results, () => resultLines(end)],
      [metricsPath, this.#metrics, () => [`${JSON.stringify(withWarnings(summary), null, 2)}\n`]],
      [reportHtml, this.#page, () => [this.#pageOf(end)]],
    ] as const;
    // For the same reason, stdout comes last.
    for (const [, file, texts] of outputs.toSorted(([a], [b]) => +(a === "-") - +(b === "-"))) {
      if (!file) continue;
      for (const text of texts()) file.write(text);
      file.commit();
    }
    if (stdoutUsers(this.#flags) === 0) printResult(summary, this.#flags, summaryTable);
  }

  #pageOf({ title: name = "Run", model: about, summary, outcomes, gauges }: RunEnd): string {
    const run = {
      name,
      about,
      summary,
      outcomes,
      gauges,
      slos: this.#slos,
      caveats: warningsSoFar(),
    };
    return renderPage(reportPage([run]));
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

function* resultLines({ outcomes, model }: RunEnd): Generator<string> {
  let separator = "[\n";
  for (const result of requestResults(outcomes, model)) {
    yield separator + JSON.stringify(result);
    separator = ",\n";
  }
  yield separator === ",\n" ? "\n]\n" : "[]\n";
}

function stdoutUsers(flags: OutputFlags): number {
  const { traceOutput, metricsPath, resultsPath, eventLog, reportHtml } = flags;
  return [traceOutput, metricsPath, resultsPath, eventLog, reportHtml].filter((path) =>
    path === "-"
  ).length;
}
