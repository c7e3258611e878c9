// What a run writes, and the conditions that it is held to.
import type { Option } from "commander";
import { type Condition, parseCondition } from "../../summary/conditions.ts";
import { flag, group, repeatedFlag } from "../flag.ts";
import { isTerminal, print, printJson, STDOUT, withWarnings } from "../stdio.ts";
import { oneOf } from "../values.ts";
import { type SloFlags, sloFlags } from "./slo.ts";
import { type StatusFlags, statusFlags } from "./status.ts";

export interface FormatFlags {
  readonly format?: "json" | "table";
}

export interface OutputFlags extends FormatFlags, SloFlags, StatusFlags {
  readonly metricsPath?: string;
  readonly resultsPath?: string;
  readonly reportHtml?: string;
  readonly traceOutput?: string;
  readonly eventLog?: string;
  readonly assert?: Condition[];
  readonly abortOn?: Condition[];
}

export function formatFlag(): Option {
  const help = "json or table (default: table on a terminal, else json)";
  return flag("--format <format>", help, oneOf(["json", "table"]));
}

/** For a command whose result is a trace. */
export function traceOutputFlag(): Option {
  return flag("--trace-output <prefix>", "write PREFIX.yaml and PREFIX.csv (default -: stdout)");
}

export function outputFlags(): Option[] {
  const output = group("Output", [
    formatFlag(),
    flag("--metrics-path <file>", "also write the summary here, as JSON"),
    flag("--results-path <file>", "write each completed request, as a JSON array"),
    flag("--report-html <file>", "write a page of charts that needs no network"),
    flag(
      "--trace-output <prefix>",
      "write the run as PREFIX.yaml and PREFIX.csv; - puts it on stdout in place of the summary",
    ),
    flag("--event-log <file>", "write every event, for `replay verify` and `replay inspect`"),
    ...sloFlags(),
    repeatedFlag(
      "--assert <condition>",
      "exit 3 unless such as 'ttft_p99_ms<500' holds",
      parseCondition,
    ),
    repeatedFlag("--abort-on <condition>", "end the run with exit 3 once it holds", parseCondition),
  ]);
  return [...output, ...statusFlags()];
}

/** Prints a result as JSON, or as `toTable` gives it. */
export function printResult<T>(
  result: T,
  { format }: FormatFlags,
  toTable: (result: T) => string,
): void {
  if (format === "table" || (format === undefined && isTerminal(STDOUT))) print(toTable(result));
  else printJson(withWarnings(result));
}
