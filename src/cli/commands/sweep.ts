import { availableParallelism } from "node:os";
import type { Command, Option } from "commander";
import { fingerprint } from "../../run/fingerprint.ts";
import type { Cell } from "../../search/sweep/cell.ts";
import { SEARCH_FLAGS } from "../../search/sweep/job.ts";
import { settingsLabel, sweepResult } from "../../search/sweep/result.ts";
import { ThreadPool } from "../../search/sweep/threads.ts";
import { InputError } from "../../errors.ts";
import type { Trace } from "../../trace/trace.ts";
import { traceDigest } from "../../trace/v2_writer.ts";
import { defineCommand } from "../command.ts";
import { refuseTogether, refuseWithout } from "../flag.ts";
import { liveFlags } from "../flags/live.ts";
import { scenarioFlags } from "../flags/scenario.ts";
import { sessionFlags } from "../flags/sessions.ts";
import { shardFlag } from "../flags/shard.ts";
import { simulatorFlags } from "../flags/simulator.ts";
import { sloFlags } from "../flags/slo.ts";
import { DEFAULT_ATTAINMENT, sweepFlags, sweepOutputFlags } from "../flags/sweep.ts";
import { refuseOtherTarget } from "../flags/target.ts";
import {
  openTrace,
  TRACE_ARGUMENT,
  type TraceFlags,
  traceFlags,
  traceOriginOf,
} from "../flags/trace.ts";
import { note, withoutRepeats } from "../stdio.ts";
import { Checkpoint } from "../../search/sweep/checkpoint.ts";
import { type Combination, gridOf } from "../sweep/grid.ts";
import { liveBench } from "../../search/sweep/live_points.ts";
import { type CellFlags, planCell, searchKindOf } from "../../search/sweep/plan.ts";
import { SweepReport } from "../sweep/report.ts";
import { runSweep } from "../../search/sweep/run.ts";

type Flags = TraceFlags & CellFlags;

const MOST_DEFAULT_THREADS = 8;
/** A cut run and a queue in the client would both hide misses; the rest are for a single run. */
const UNUSED = ["horizon", "max-concurrency", "record-itl", "itl-output", "rtt-ms", "start-at"];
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
      await sweep(await openTrace(traceOriginOf(path, flags)), grid, flags);
    },
  });
  return command;
}

async function sweep(trace: Trace, grid: readonly Combination[], flags: Flags): Promise<void> {
  const { attainment = DEFAULT_ATTAINMENT, shard, serverUrl } = flags;
  // Shards share out the cells, and not the sessions of one.
  const flagsByCell = grid.map((cell) => ({ ...flags, ...cell.flags, shard: undefined }));
  const all: Cell[] = [];
  for (const [index, { settings }] of grid.entries()) {
    try {
      refuseOtherTarget(flagsByCell[index]);
      const plan = await withoutRepeats(() => planCell(trace, flagsByCell[index]));
      all.push({ index, settings, ...plan });
    } catch (error) {
      if (!flags.vary || !(error instanceof InputError)) throw error;
      throw new InputError(`with ${settingsLabel(settings)}: ${error.message}`);
    }
  }
  const cells = all.filter(({ index }) => !shard || index % shard.count === shard.index);
  if (cells.length === 0) note(`the grid has only ${all.length} cells, and none for this shard`);
  const report = new SweepReport(flags);
  const stamp = new Date().toISOString().replace(/[-:]|\..*/g, "");
  const path = flags.checkpoint ?? (serverUrl && `sweep-${stamp}.jsonl`);
  // It costs about as much as a point, and only names what outlives this process.
  const digest = shard || path !== undefined ? traceDigest(trace) : "";
  const checkpoint = path === undefined
    ? undefined
    : new Checkpoint(path, cells.map(({ job }) => fingerprint([digest, job])));
  if (path !== flags.checkpoint) note(`saving points; to resume, add --checkpoint ${path}`);

  // Guessing ahead pays only with cores to spare: each thread's compiler and collector use one too.
  const cores = availableParallelism();
  const useful = Math.min(cores, Math.max(cells.length, Math.floor(cores / 2)));
  const threads = flags.threads ?? Math.min(MOST_DEFAULT_THREADS, useful);
  const bench = serverUrl ? liveBench(trace, flagsByCell) : new ThreadPool(trace, threads);
  const { results, signal } = await runSweep({ cells, bench, attainment, digest, checkpoint });
  const about = {
    shard: shard &&
      { index: shard.index, count: shard.count, run: fingerprint([digest, attainment, all]) },
    trace: trace.table.source,
    target: serverUrl ? "live" : "simulator",
    search: searchKindOf(flags) ?? null,
    attainment,
  } as const;
  await report.finish(sweepResult(about, results), signal);
}
