import { existsSync, statSync } from "node:fs";
import process from "node:process";
import type { Command } from "commander";
import { InputError } from "../../errors.ts";
import {
  type ComparedRun,
  compareRuns,
  type Comparison,
  comparisonJson,
} from "../../report/compare/comparison.ts";
import { gateFault } from "../../report/compare/gate.ts";
import { summaryIn } from "../../report/compare/summary_file.ts";
import { recordedRun } from "../../report/run.ts";
import { type Condition, parseCondition } from "../../summary/conditions.ts";
import { hasTimings } from "../../summary/recorded.ts";
import { fileBytes } from "../../trace/text_source.ts";
import { readTrace } from "../../trace/load.ts";
import { defineCommand } from "../command.ts";
import { EXIT, setExitCode } from "../exit.ts";
import { group, refuseWithout, repeatedFlag } from "../flag.ts";
import { formatFlag, type FormatFlags, printResult } from "../flags/output.ts";
import { type SloFlags, sloFlags, slosOf } from "../flags/slo.ts";
import {
  loadOptionsOf,
  openTrace,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { complain, warn } from "../stdio.ts";
import { type Cell, textTable } from "../text_table.ts";

type Flags = TraceFlags & SloFlags & FormatFlags & { readonly assert?: Condition[] };

/** The table leaves the other figures to the JSON, unless they have changed. */
const SHOWN =
  /^(completed_requests|\w+_rate|\w+_per_sec|slo_attainment|\w{3,4}_(mean|p50|p99)_ms)$/;

export function command(): Command {
  return defineCommand<Flags>({
    name: "compare",
    description: "Compare two runs figure by figure, and tell a change from chance.",
    argument: [
      "[RUN...]",
      "the baseline, then the candidate: each a run's trace or its JSON summary",
    ],
    flags: [
      ...traceFlags().filter(({ long }) => long !== "--trace-header" && long !== "--trace-data"),
      ...group("Output", [
        formatFlag(),
        ...sloFlags(),
        repeatedFlag("--assert <condition>", "exit 3 unless it holds", parseCondition),
      ]),
    ],
    notes:
      "A figure has .baseline, .candidate and .ratio. Two traces also give the ratio's 99 %\n" +
      "interval, .low and .high, and `regressions`: the figures that are worse beyond chance.",
    examples: [
      "replay compare before.csv after.csv --assert 'regressions==0'",
      "replay compare before.json after.json --assert 'ttft_p99_ms.ratio<1.1'",
    ],
    async run(paths, flags): Promise<void> {
      if (paths.length !== 2 || paths.every((path) => path === "-")) {
        throw new InputError("name two runs, as in `replay compare before.csv after.csv`");
      }
      const runs = [await openRun(paths[0], flags), await openRun(paths[1], flags)];
      const comparison = compareRuns(runs[0], runs[1], warn);
      const hasRows = runs.every((run) => run.outcomes);
      const faults = (flags.assert ?? []).flatMap((condition) => {
        const fault = gateFault(condition, comparison, hasRows);
        return fault ? [`--assert '${condition.text}' failed: ${fault}`] : [];
      });
      // Decided first, so that a reader who closes the pipe early does not hide a failure.
      faults.forEach(complain);
      if (faults.length > 0) setExitCode(EXIT.checkFailed);
      printResult(comparisonJson(comparison), flags, () => tableOf(comparison, paths));
    },
  });
}

async function openRun(path: string, flags: Flags): Promise<ComparedRun> {
  const name = path === "-" ? "stdin" : path;
  const stats = existsSync(path) ? statSync(path) : undefined;
  const isStream = path === "-" || stats?.isFIFO();
  const found = isStream || stats?.isFile()
    ? await summaryIn(path === "-" ? process.stdin : fileBytes(path), name, warn)
    : undefined;
  if (found && !("bytes" in found)) {
    refuseWithout(flags, ["sloTtft", "sloItl", "sloE2e"], `a trace, and ${name} is a summary`);
    return { name, summary: found };
  }
  const origin = traceOriginOf(path, flags);
  const trace =
    await (isStream ? readTrace(found!.bytes, name, loadOptionsOf(origin)) : openTrace(origin));
  if (hasTimings(trace)) return recordedRun(name, trace, slosOf(flags, trace.header));
  throw new InputError(
    `${name} has no recorded latencies; replay it with --trace-output, and compare that`,
  );
}

function tableOf({ settings, figures, regressions }: Comparison, names: string[]): string {
  const times = (ratio: number | null): string => ratio?.toFixed(2) ?? "-";
  const differing = Object.entries(settings).map((
    [name, { baseline, candidate }],
  ): Cell[] => [name, String(baseline ?? "-"), String(candidate ?? "-")]);
  const rows = [...figures].filter(([key, { baseline, candidate, verdict }]) =>
    (SHOWN.test(key) && (baseline ?? candidate) !== null) || regressions?.includes(key) ||
    (verdict === "worse" && key.endsWith("p99_ms"))
  ).map(([key, { baseline, candidate, ratio, low, high, verdict }]): Cell[] => [
    key,
    baseline,
    candidate,
    times(ratio),
    low === null ? "" : `${times(low)} to ${times(high)}`,
    verdict === "same" ? "" : verdict ?? "",
  ]);
  const end = regressions === null
    ? "Without two traces of some length, a change cannot be told from chance."
    : regressions.length > 0
    ? `${regressions.length} figures are worse beyond chance.`
    : "No figure is worse beyond chance.";
  const head = ["Figure", ...names, "Ratio", regressions ? "99 % interval" : ""];
  return (differing.length > 0 ? `${textTable([["Setting", ...names], ...differing])}\n` : "") +
    `${textTable([head, ...rows])}\n${end}\n`;
}
