// What a run is to do, whatever it is run against.
import type { Slos } from "../summary/slo.ts";
import type { LogHeader, TraceOrigin } from "../run/log/event_log.ts";
import type { Scenario } from "../engine/scenario.ts";
import { InputError } from "../errors.ts";
import type { Trace } from "../trace/trace.ts";
import { traceDigest } from "../trace/v2_writer.ts";
import { type SessionOptions, Workload } from "../workload/workload.ts";
import { type SloFlags, slosOf } from "./flags/slo.ts";
import { warn } from "./stdio.ts";

export interface RunPlan {
  readonly origin: TraceOrigin;
  readonly workload: Workload;
  readonly scenario: Scenario;
  readonly slos: Slos | undefined;
}

export function planRun(
  trace: Trace,
  origin: TraceOrigin,
  sessions: SessionOptions,
  scenario: Scenario,
  flags: SloFlags,
): RunPlan {
  const workload = new Workload(trace, sessions, warn);
  const { source } = trace.table;
  const planned = scenario.numSessions ?? (scenario.endless ? Infinity : trace.sessions.count);
  if (scenario.shard && scenario.shard.count > planned) {
    throw new InputError(
      `${planned} sessions cannot be split over ${scenario.shard.count} shards; use fewer shards, ` +
        "or loop the trace with --num-sessions",
    );
  }
  if (trace.format === "veeksha" && sessions.mode !== "closed-loop") {
    warn(`${source} has no recorded times, so rounds will overlap; add --session-mode closed-loop`);
  }
  const startsAtOnce = trace.sessions.named > 1 && workload.sessionStartUs.every((us) => us === 0);
  if (startsAtOnce && scenario.traffic.kind === "recorded") {
    warn(
      `${source}: all sessions start at once; --session-rate or --concurrent-sessions spreads them`,
    );
  }
  return { origin, workload, scenario, slos: slosOf(flags, trace.header) };
}

/** What an event log must hold for the run to be made again. */
export function logHeaderOf(
  { origin, workload, scenario }: RunPlan,
  simulator?: unknown,
): Pick<LogHeader, "trace" | "options"> {
  return {
    trace: { ...origin, digest: traceDigest(workload.trace) },
    options: { sessions: workload.options, scenario, simulator },
  };
}
