// Gives a run the terminal, the files and the signals of this process.
import { basename } from "node:path";
import type { RunPlan } from "../run/plan.ts";
import { Run, type RunOptions } from "../run/run.ts";
import { simulatedTarget } from "../run/simulated.ts";
import type { RunTarget } from "../run/target.ts";
import type { SimulatorConfig } from "../sim/config.ts";
import { onStopSignal, type StopSignal } from "./exit.ts";
import type { OutputFlags } from "./flags/output.ts";
import { statusAddressOf } from "./flags/status.ts";
import { progressBar } from "./progress_bar.ts";
import { RunReport } from "./run_report.ts";
import { note, showStatus, warn } from "./stdio.ts";
import { TERMINAL } from "./terminal.ts";
import { tracePaths } from "./trace_output.ts";

export function simulate(
  plan: RunPlan,
  config: SimulatorConfig,
  flags: OutputFlags & { readonly latencyProfile?: string },
): Promise<void> {
  const target = simulatedTarget(plan, config, warn);
  const settings = { "latency-profile": flags.latencyProfile && basename(flags.latencyProfile) };
  return carryOut(plan, target, flags, { settings, onSlice: progressBar(target.engine) });
}

export async function carryOut(
  plan: RunPlan,
  target: RunTarget,
  flags: OutputFlags,
  options: RunOptions,
): Promise<void> {
  const { traceOutput, eventLog, abortOn } = flags;
  const status = statusAddressOf(flags);
  const run = new Run(plan, target, TERMINAL, {
    eventLog,
    abortOn,
    serve: status && (async (run) => (await import("./watch_run.ts")).serveStatus(run, status)),
    ...options,
    trace: options.trace ?? (traceOutput === undefined ? undefined : tracePaths(traceOutput)),
  });
  const report = new RunReport(flags, run.summarize(), plan.workload.trace, plan.slos);
  let signal: StopSignal | undefined;
  const stopListening = onStopSignal((received) => {
    signal ??= received;
    const open = run.stop(received);
    if (open > 0) {
      note(`stopping: waiting for ${open} requests in flight; Ctrl-C again cancels them`);
    }
  });
  const { outcomes, abortedBy } = await run.run();
  showStatus("");
  const { model, subject: { title } } = target;
  report.finish({
    summary: run.summarize(),
    outcomes,
    gauges: target.subject.series?.samples,
    model,
    title,
    signal,
    abortedBy,
  });
  stopListening();
}
