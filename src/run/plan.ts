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
  const { origin = {}, scenario, slos } = options;
  const isUntimed = trace.header.notes?.untimed === true;
  const usualMode = isUntimed && trace.sessions.named > 0 ? "closed-loop" : "fixed";
  const sessions = { ...options.sessions, mode: options.sessions?.mode ?? usualMode };
  const workload = new Workload(trace, sessions, warn);
  const { source } = trace.table;
  const planned = scenario.numSessions ?? (scenario.endless ? Infinity : trace.sessions.count);
  if (scenario.shard && scenario.shard.count > planned) {
    throw new InputError(
      `${planned} sessions cannot be split over ${scenario.shard.count} shards; use fewer shards, ` +
        "or loop the trace with --num-sessions",
    );
  }
  if (trace.format === "veeksha" && !workload.closedLoop && trace.sessions.named > 0) {
    warn(`${source} has no recorded times, so rounds will overlap; add --session-mode closed-loop`);
  }
  if (
    isUntimed && trace.sessions.count > 1 && scenario.traffic.kind === "recorded"
  ) {
    throw new InputError(
      `${source} has no start times; give --session-rate or --concurrent-sessions, or name its time ` +
        "column with --columns time=NAME",
    );
  }
  if (!workload.closedLoop) warnOfUnsentBurst(trace, warn);
  const startsAtOnce = trace.sessions.named > 1 && workload.sessionStartUs.every((us) => us === 0);
  if (startsAtOnce && scenario.traffic.kind === "recorded") {
    warn(
      `${source}: all sessions start at once; --session-rate or --concurrent-sessions spreads them`,
    );
  }
  const warmUpRequests = scenario.warmUpRequests ?? (trace.header.warm_up_requests || undefined);
  return { origin, workload, scenario: { ...scenario, warmUpRequests }, slos };
}

/** The first release gave every unsent round of a session the time at which it was given up. */
function warnOfUnsentBurst({ table, sessions, header }: Trace, warn: Warn): void {
  const { fate, arrivalUs, round, thinkTimeUs } = table.columns;
  if (!fate.used || header.notes?.run) return;
  let stamped = 0;
  for (let slot = 1; slot < table.length; slot++) {
    const [row, before] = [sessions.rows[slot], sessions.rows[slot - 1]];
    const isUnsent = fate.get(row) === "not_started" || fate.get(row) === "cancelled";
    const isTooSoon = arrivalUs.get(row) <= arrivalUs.get(before) && thinkTimeUs.get(row) > 0;
    if (isUnsent && isTooSoon && round.get(row) > 0) stamped++;
  }
  if (stamped === 0) return;
  warn(
    `${table.source}: ${stamped} rounds were never sent and bear the time of the cut, so they ` +
      "replay as a burst; add --session-mode closed-loop",
  );
}
