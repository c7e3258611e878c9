// What a run is to do, whatever it is run against.
import type { Scenario } from "../engine/scenario.ts";
import { InputError, type Warn } from "../errors.ts";
import type { Slos } from "../summary/slo.ts";
import type { Trace } from "../trace/trace.ts";
import { type SessionOptions, Workload } from "../workload/workload.ts";
import type { TraceOrigin } from "./log/header.ts";

export interface RunPlan {
  readonly origin: TraceOrigin;
  readonly workload: Workload;
  readonly scenario: Scenario;
  readonly slos: Slos | undefined;
}

export interface PlanOptions extends Partial<Pick<RunPlan, "origin" | "slos">> {
  readonly sessions?: SessionOptions;
  readonly scenario: Scenario;
}

export function planRun(trace: Trace, options: PlanOptions, warn: Warn): RunPlan {
  const { origin = {}, sessions = {}, scenario, slos } = options;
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
  return { origin, workload, scenario, slos };
}
