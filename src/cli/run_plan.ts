import type { Scenario } from "../engine/scenario.ts";
import type { TraceOrigin } from "../run/log/header.ts";
import { planRun as plan, type RunPlan } from "../run/plan.ts";
import type { Trace } from "../trace/trace.ts";
import type { SessionOptions } from "../workload/workload.ts";
import { type SloFlags, slosOf } from "./flags/slo.ts";
import { warn } from "./stdio.ts";

export type { RunPlan };

/** A run's plan, with the SLOs of the flags and of the trace's header. */
export function planRun(
  trace: Trace,
  origin: TraceOrigin,
  sessions: SessionOptions,
  scenario: Scenario,
  flags: SloFlags,
): RunPlan {
  return plan(trace, { origin, sessions, scenario, slos: slosOf(flags, trace.header) }, warn);
}
