import type { Command, Option } from "commander";
import { InputError } from "../../errors.ts";
import { SEARCH_FLAGS } from "../../search/sweep/job.ts";
import { settingsLabel } from "../../search/sweep/result.ts";
import { sweep } from "../../search/sweep/sweep.ts";
import { ThreadPool, usualThreads } from "../../search/sweep/threads.ts";
import type { Trace } from "../../trace/trace.ts";
import { defineCommand } from "../command.ts";
import { onStopSignal } from "../exit.ts";
import { refuseTogether, refuseWithout } from "../flag.ts";
import { liveFlags } from "../flags/live.ts";
import { scenarioFlags } from "../flags/scenario.ts";
import { sessionFlags } from "../flags/sessions.ts";
import { shardFlag } from "../flags/shard.ts";
import { simulatorFlags } from "../flags/simulator.ts";
import { sloFlags } from "../flags/slo.ts";
import { sweepFlags, sweepOutputFlags } from "../flags/sweep.ts";
import { refuseOtherTarget } from "../flags/target.ts";
import {
  openTrace,
  TRACE_ARGUMENT,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { claimOutput } from "../output_file.ts";
import { barText } from "../progress_bar.ts";
import { note, showStatus, warn } from "../stdio.ts";
import { type CellFlags, cellSettingsOf, searchKindOf } from "../sweep/cell_settings.ts";
import { type Combination, gridOf } from "../sweep/grid.ts";
import { SweepReport } from "../sweep/report.ts";
import { TERMINAL } from "../terminal.ts";

type Flags = TraceFlags & CellFlags;

/** A cut run would leave requests unjudged; the rest are for a single run. */
const UNUSED = ["horizon", "record-itl", "itl-output", "rtt-ms", "start-at"];
/** These may hold a secret, and the values of a varied flag are printed. */
const FIXED = ["server-url", "api-key", "header", "extra-body", "ca-file"];

export function command(): Command {
  const runFlags = (): Option[] =>
    [...sessionFlags(), ...scenarioFlags(), ...simulatorFlags(), ...liveFlags()]
      .filter((option) => !UNUSED.includes(option.name()));
  const command: Command = defineCommand<Flags>({
    name: "sweep",
    description:
      "Find the highest load that meets the SLO, or the fewest instances, or run a grid.",
    argument: TRACE_ARGUMENT,
    flags: [
      ...sweepFlags(),
      shardFlag("run only every Nth cell of the grid, from I").helpGroup("Sweep:"),
      ...traceFlags(),
      ...runFlags(),
      ...sweepOutputFlags(),
    ],
    notes: `A point passes if enough of its requests meet the SLO and its queue does not grow.
A search starts at the value of its own flag, such as --session-rate. It loops the trace until a
simulated point has settled, and sends for 60 s at a live one; --num-sessions or --duration sets
the length instead. Requests in flight at that time are let end.`,
    examples: [
      "replay sweep traces/chat.csv --session-mode closed-loop --slo-ttft 200ms --slo-itl 20ms",
      "replay sweep traces/single.csv --search instances --session-rate 200 --slo-ttft 300ms",
      "replay sweep traces/single.csv --search rate --slo-e2e 5s --vary max-num-seqs=64,128,256",
      "replay sweep traces/single.csv --vary session-rate=10,20,40 --vary tp=1,2 --format csv",
      "replay sweep traces/single.csv --server-url http://127.0.0.1:8000 --slo-ttft 500ms \\",
      "  --checkpoint points.jsonl",
    ],
    async run([path], flags): Promise<void> {
      refuseTogether(flags, ["serverUrl", "threads"]);
      // Shards that shared a server would measure each other.
      refuseTogether(flags, ["serverUrl", "shard"]);
      if (!flags.vary) refuseWithout(flags, ["shard"], "--vary");
      const variable = [...runFlags(), ...sloFlags()].filter((o) => !FIXED.includes(o.name()));
      const isTyped = (key: string): boolean => command.getOptionValueSource(key) === "cli";
      const grid = gridOf(flags.vary ?? [], variable, isTyped);
      if (flags.search && SEARCH_FLAGS[flags.search] in grid[0].settings) {
        throw new InputError(`--search sets --${SEARCH_FLAGS[flags.search]}, so do not --vary it`);
      }
      await run(await openTrace(traceOriginOf(path, flags)), grid, flags);
    },
  });
  return command;
}

async function run(trace: Trace, grid: readonly Combination[], flags: Flags): Promise<void> {
  const cells = grid.map(({ settings, flags: varied }) => {
    // Shards share out the cells, and not the sessions of one.
    const own = { ...flags, ...varied, shard: undefined };
    try {
      refuseOtherTarget(own);
      return { settings, ...cellSettingsOf(own, trace.header) };
    } catch (error) {
      if (!flags.vary || !(error instanceof InputError)) throw error;
      throw new InputError(`with ${settingsLabel(settings)}: ${error.message}`);
    }
  });
  const report = new SweepReport(flags, {
    hasSearch: searchKindOf(flags) !== undefined,
    hasSlo: cells.some(({ slos }) => slos),
  });
  const stamp = new Date().toISOString().replace(/[-:]|\..*/g, "");
  const checkpoint = flags.checkpoint ?? (flags.serverUrl && `sweep-${stamp}.jsonl`);
  if (checkpoint !== undefined) claimOutput(checkpoint, "--checkpoint");
  if (checkpoint !== flags.checkpoint) {
    note(`saving points; to resume, add --checkpoint ${checkpoint}`);
  }
  const stop = new AbortController();
  const stopListening = onStopSignal((received) => stop.abort(received));
  const { attainment, min, max, precision, shard } = flags;
  const result = await sweep(trace, {
    ...flags.vary ? { grid: cells } : cells[0],
    ...{ attainment, min, max, precision, shard, checkpoint, warn, note },
    search: searchKindOf(flags),
    signal: stop.signal,
    onLiveProgress: TERMINAL.onProgress,
    bench: (count) => new ThreadPool(trace, flags.threads ?? usualThreads(count)),
    onProgress: (points, share) =>
      showStatus(`${flags.vary ? `${barText(share)}  ` : ""}points so far: ${points}`),
  }).finally(stopListening);
  showStatus("");
  await report.finish(result, stop.signal.reason);
}
