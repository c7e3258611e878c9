import { basename } from "node:path";
import type { Command } from "commander";
import { predictedAgainstObserved } from "../../fit/calibration/page.ts";
import type { Block } from "../../report/page/blocks.ts";
import { pairUp } from "../../fit/calibration/pairs.ts";
import { observedRun } from "../../fit/observed.ts";
import { requestResults } from "../../summary/results.ts";
import type { Trace } from "../../trace/trace.ts";
import { hasTimings } from "../../summary/recorded.ts";
import { InputError } from "../../errors.ts";
import { renderPage } from "../../report/page/page.ts";
import { MOST_RUNS, reportPage } from "../../report/report.ts";
import { recordedRun, type ReportedRun } from "../../report/run.ts";
import { defineCommand } from "../command.ts";
import { flag, group } from "../flag.ts";
import { type SloFlags, sloFlags, slosOf } from "../flags/slo.ts";
import { openTraces, type TraceFlags, traceFlags } from "../flags/trace.ts";
import { OutputFile } from "../output_file.ts";
import { note } from "../stdio.ts";

interface Flags extends TraceFlags, SloFlags {
  readonly output?: string;
}

export function command(): Command {
  return defineCommand<Flags>({
    name: "report",
    description: "Write one offline HTML page on a recorded run. Several runs are compared.",
    argument: ["[TRACE...]", "traces that runs wrote; differences are from the first"],
    flags: [
      ...traceFlags(),
      ...group("Output", [
        flag("--output <file>", "the page to write; - is stdout"),
        ...sloFlags(),
      ]),
    ],
    examples: [
      "replay traces/chat.csv --trace-output base && replay report base --output base.html",
      "replay report before.csv after.csv --slo-ttft 500ms --output change.html",
    ],
    async run(paths, flags): Promise<void> {
      const { output } = flags;
      if (output === undefined) throw new InputError("name the page, as in --output report.html");
      const runs: ReportedRun[] = [];
      const traces: Trace[] = [];
      for await (const trace of openTraces(paths, flags)) {
        // A file of benchmarks may hold several runs.
        const count = Math.max(paths.length, runs.length + 1);
        if (count > MOST_RUNS) {
          throw new InputError(`a report compares up to ${MOST_RUNS} traces, not ${count}`);
        }
        const { source } = trace.table;
        if (!hasTimings(trace)) {
          throw new InputError(
            `${source} has no recorded latencies to report on; replay it, as in ` +
              `\`replay ${source} --report-html ${output}\``,
          );
        }
        if (paths.length === 2) traces.push(trace);
        runs.push(recordedRun(source, trace, slosOf(flags, trace.header)));
      }
      const file = new OutputFile(output, "--output");
      file.write(renderPage(reportPage(shortNamed(runs), predictionOf(traces, runs))));
      file.commit();
      if (output !== "-") note(`wrote ${output}`);
    },
  });
}

/** Runs by the names of their files, where those tell them apart. */
function shortNamed(runs: readonly ReportedRun[]): ReportedRun[] {
  const names = runs.map(({ name }) => basename(name));
  return runs.map((run, at) =>
    names.indexOf(names[at]) === names.lastIndexOf(names[at]) ? { ...run, name: names[at] } : run
  );
}

/** Where one of two traces is real and the other is a simulation of it, charts of their requests in pairs. */
function predictionOf(traces: readonly Trace[], runs: readonly ReportedRun[]): Block[] {
  const [real, simulated] = ["real", "replayed"]
    .map((mode) => traces.findIndex(({ header }) => header.mode === mode));
  if (real < 0 || simulated < 0) return [];
  const pairing = pairUp(observedRun(traces[real]), requestResults(runs[simulated].outcomes));
  return pairing.tokenMismatches < pairing.pairs.length / 2
    ? predictedAgainstObserved(pairing.pairs)
    : [];
}
