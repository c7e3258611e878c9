import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { mergeShards } from "../../run/shards/merge.ts";
import { recordedSummary } from "../../summary/recorded_summary.ts";
import { mergeSweeps } from "../../search/sweep/merge.ts";
import { causeOf, InputError } from "../../errors.ts";
import { findTraceFiles } from "../../trace/layout.ts";
import { fileBytes, readText, textBlocks } from "../../trace/text_source.ts";
import type { Trace } from "../../trace/trace.ts";
import { defineCommand } from "../command.ts";
import { flag, group, refuseWithout } from "../flag.ts";
import { type OutputFlags, outputFlags } from "../flags/output.ts";
import { slosOf } from "../flags/slo.ts";
import { type SweepOutputFlags, sweepOutputFlags } from "../flags/sweep.ts";
import { openTrace } from "../flags/trace.ts";
import { claimInput } from "../output_file.ts";
import { RunReport } from "../run_report.ts";
import { warn } from "../stdio.ts";
import { SweepReport } from "../sweep/report.ts";
import { writeTrace } from "../trace_output.ts";

type Flags = Omit<OutputFlags, "format"> & SweepOutputFlags & { readonly partial?: boolean };

/** Of a run's output flags, those that apply to one that has ended. */
const OUTPUTS = /^(metrics-path|results-path|report-html|trace-output|slo-\w+|assert)$/;
const MOST_RESULT_BYTES = 2 ** 28;

export function command(): Command {
  return defineCommand<Flags>({
    name: "merge",
    description: "Join the outputs of shards: the traces of a run, or the JSON results of a sweep.",
    argument: ["<TRACE...>", "each shard's output, or a folder of them"],
    flags: group("Output", [
      ...sweepOutputFlags().filter((option) => option.name() === "format"),
      ...outputFlags().filter((option) => OUTPUTS.test(option.name())),
      flag("--partial", "go on, with a warning, although a shard is missing or did not finish"),
    ]),
    notes:
      "Percentiles come from the rows of all shards. A missing, repeated or foreign shard is\n" +
      "named, with exit 2. Only a sweep has a CSV format.",
    examples: [
      "replay merge out/shard-*.csv --trace-output whole --slo-ttft 500ms",
      "replay merge grid-*.json --report-html grid.html",
    ],
    async run(args, flags): Promise<void> {
      const paths = args.flatMap(expandFolder);
      const results = paths.filter((path) => /\.json(\.gz)?$/i.test(path));
      if (results.length === 0) return await mergeTraces(paths, flags);
      if (results.length === paths.length) return await mergeResults(paths, flags);
      throw new InputError(
        `${results[0]} is not a trace; merge either traces or a sweep's results`,
      );
    },
  });
}

async function mergeTraces(paths: readonly string[], { format, ...flags }: Flags): Promise<void> {
  if (format === "csv") throw new InputError("for the merged rows as CSV, use --trace-output -");
  // A pattern such as shard-* names both files of each pair.
  const isHeaderOfOther = (path: string): boolean =>
    /\.ya?ml$/i.test(path) && paths.includes(findTraceFiles(path)[0].data);
  const traces: Trace[] = [];
  for (const path of paths.filter((path) => !isHeaderOfOther(path) && !isItlFile(path))) {
    traces.push(await openTrace({ path }));
  }
  if (traces.length === 0) throw new InputError("those are ITL files; name the shards' traces");
  const { trace, gaps } = mergeShards(traces);
  refuseGaps(gaps, flags);
  const slos = slosOf(flags, trace.header);
  const merged = recordedSummary(trace, slos);
  const report = new RunReport({ ...flags, format }, merged.summary, trace, slos);
  if (flags.traceOutput !== undefined) writeTrace(flags.traceOutput, trace);
  const model = trace.header.server?.model ?? "";
  report.finish({ ...merged, model, title: `${traces.length} shards, merged` });
}

async function mergeResults(paths: readonly string[], flags: Flags): Promise<void> {
  refuseWithout(flags, ["resultsPath", "traceOutput", "sloTtft", "sloItl", "sloE2e"], "traces");
  const files = [];
  for (const name of paths) {
    claimInput(name);
    const text = await readText(textBlocks(fileBytes(name), name, warn), name, MOST_RESULT_BYTES);
    files.push({ name, text });
  }
  const { sweep, gaps } = mergeSweeps(files);
  refuseGaps(gaps, flags);
  gaps.forEach((gap) => warn(gap));
  await new SweepReport(flags).finish(sweep);
}

function refuseGaps(gaps: readonly string[], { partial }: Pick<Flags, "partial">): void {
  if (gaps.length === 0 || partial) return;
  throw new InputError(`${gaps.join("; ")}; add what is lacking, or go on with --partial`);
}

/** A folder stands for its CSV files, or else for its JSON files. */
function expandFolder(path: string): string[] {
  let names: string[];
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
    names = readdirSync(path).filter((name) => name[0] !== ".").sort();
  } catch (error) {
    throw new InputError(`cannot read ${path}: ${causeOf(error)}`);
  }
  const found = [/\.csv(\.gz)?$/i, /\.json(\.gz)?$/i]
    .map((ending) => names.filter((name) => ending.test(name))).find((list) => list.length > 0);
  if (found) return found.map((name) => join(path, name));
  throw new InputError(`${path} holds no .csv or .json file; name the shards' outputs`);
}

function isItlFile(path: string): boolean {
  return /\.itl\.csv$/i.test(path);
}
