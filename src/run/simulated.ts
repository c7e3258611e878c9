// Carries out a simulated run: in slices, so that progress shows and a signal is heard.
import { basename } from "node:path";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { AbortWatch } from "./abort_watch.ts";
import type { Condition } from "../summary/conditions.ts";
import { rangeWarnings } from "../summary/profile_range.ts";
import { summarizeSimulation } from "../summary/simulated.ts";
import type { Summary } from "../summary/summary.ts";
import { EventLog } from "./log/event_log.ts";
import { runFields, runNotes, runRecord } from "../engine/run_record.ts";
import type { SimulatorConfig } from "../sim/config.ts";
import { Simulation } from "../sim/simulation.ts";
import { makeHeader } from "../trace/header.ts";
import { RowFormat } from "../trace/v2_writer.ts";
import { garbageCollector } from "./collector.ts";
import { onStopSignal, type StopSignal } from "../cli/exit.ts";
import type { OutputFlags } from "../cli/flags/output.ts";
import { type StatusAddress, statusAddressOf } from "../cli/flags/status.ts";
import { OutputFile } from "../cli/output_file.ts";
import { progressBar } from "../cli/progress_bar.ts";
import { logHeaderOf, type RunPlan } from "../cli/run_plan.ts";
import { RunReport } from "../cli/run_report.ts";
import { shardStamp } from "./shards/agreement.ts";
import { showStatus, warn } from "../cli/stdio.ts";
import { TraceOutput } from "../cli/trace_output.ts";
import type { RunWatch } from "../cli/watch_run.ts";

const SLICE_MS = 50;
/** A command passes through several turns of the event loop, with a slice between each two. */
const STEERED_SLICE_MS = 4;
const PAUSE_POLL_MS = 20;
const TICKS_BETWEEN_CLOCK_READS = 2048;

export async function simulate(
  plan: RunPlan,
  config: SimulatorConfig,
  flags: OutputFlags,
): Promise<void> {
  const simulation = new Simulation(plan.workload, plan.scenario, config);
  const { engine } = simulation;
  if ((plan.scenario.shard?.count ?? 1) > 1) {
    warn("a simulated shard has the deployment to itself, so its latencies are of its share alone");
  }
  const summarize = (): Summary => summarizeSimulation(simulation, plan.slos);
  const report = new RunReport(flags, summarize());
  const trace = flags.traceOutput === undefined
    ? undefined
    : recordTrace(simulation, plan, flags.traceOutput);
  const address = statusAddressOf(flags);
  const status = address && await serveStatus(simulation, plan, address);
  // Last, since it alone is written in place. Writes block, so a slow disk slows the run.
  const logFile = flags.eventLog === undefined
    ? undefined
    : new OutputFile(flags.eventLog, "--event-log", true);
  const log = logFile && new EventLog(logHeaderOf(plan, config), (text) => logFile.write(text));
  if (log) engine.observe(log.observer);

  const watch = flags.abortOn && new AbortWatch(flags.abortOn, engine.outcomes, summarize);
  const showProgress = progressBar(engine);
  const collectGarbage = garbageCollector();
  let abortedBy: Condition | undefined;
  let signal: StopSignal | undefined;
  const stopListening = onStopSignal((received) => signal = received);
  const sliceMs = status ? STEERED_SLICE_MS : SLICE_MS;
  let sliceEndMs = performance.now() + sliceMs;
  while (simulation.runSome(watch ? 1 : TICKS_BETWEEN_CLOCK_READS)) {
    abortedBy = watch?.check();
    if (abortedBy) simulation.command({ type: "cut", reason: "--abort-on" });
    if (performance.now() < sliceEndMs) continue;
    logFile?.flush();
    showProgress();
    collectGarbage();
    await nextTurn();
    // Simulated time stands still in a pause, so the results are those of a run without one.
    while (engine.paused && !signal) {
      logFile?.flush();
      await sleep(PAUSE_POLL_MS);
    }
    if (signal) simulation.command({ type: "cut", reason: signal });
    sliceEndMs = performance.now() + sliceMs;
  }
  showStatus("");
  await status?.close();

  log?.seal();
  logFile?.commit();
  trace?.commit();
  const { outcomes } = simulation;
  rangeWarnings(config, outcomes).forEach(warn);
  report.finish({
    summary: summarize(),
    outcomes,
    model: config.model,
    title: titleOf(plan),
    signal,
    abortedBy,
  });
  stopListening();
}

function titleOf({ workload }: RunPlan): string {
  return `${basename(workload.trace.table.source)}, simulated`;
}

async function serveStatus(
  simulation: Simulation,
  plan: RunPlan,
  status: StatusAddress,
): Promise<RunWatch<never>> {
  const { engine, cluster } = simulation;
  // Loaded late, so that a run without a server starts as fast as it can.
  const { watchRun } = await import("../cli/watch_run.ts");
  const watch = watchRun({
    title: titleOf(plan),
    engine,
    slos: plan.slos,
    nowUs: () => engine.nowUs,
    command: (command) => simulation.command(command),
    settle: () => void simulation.outcomes,
    preemptions: () => cluster.preemptions,
  }, { status });
  engine.observe({ onRequest: (type, request) => type === "end" && watch.ended(request) });
  return watch;
}

function recordTrace(simulation: Simulation, plan: RunPlan, prefix: string): TraceOutput {
  const { engine, config } = simulation;
  const { warm_up_requests, goodput_slo_targets, server } = engine.workload.trace.header;
  const kept = { warm_up_requests, goodput_slo_targets, server, notes: runNotes(engine.workload) };
  const header = makeHeader({ mode: "replayed", workload_seed: engine.scenario.seed, ...kept });
  const stamp = shardStamp(plan, config);
  const output = new TraceOutput(prefix, () => {
    if (!plan.scenario.shard || !engine.finished) return stamp(header);
    return stamp(header, { outcomes: engine.outcomes, summary: summarizeSimulation(simulation) });
  });
  const format = new RowFormat(runFields(engine.workload));
  output.data.write(format.names);
  engine.observe({
    onRequest(type, request): void {
      if (type === "end") output.data.write(format.row(runRecord(request)));
    },
  });
  return output;
}
