// What the trace of a live run says.
import { liveNotes } from "../summary/live_summary.ts";
import { DEFAULT_CLASS, limitsFor } from "../summary/slo.ts";
import { runFields, runNotes } from "../engine/run_record.ts";
import type { LiveRun } from "../live/live_run.ts";
import { makeHeader, type TraceHeader, withCaveats } from "../trace/header.ts";
import type { Field } from "../trace/record.ts";
import type { RunPlan } from "./plan.ts";

export function liveFields({ workload }: RunPlan): Field[] {
  return [...runFields(workload), "xRequestId", "tokenSource"];
}

/** Gives the header as it stands, since the servers tell some of it only as the run goes. */
export function liveHeader(
  plan: RunPlan,
  run: LiveRun,
  { rttMs }: { rttMs?: number },
): () => TraceHeader {
  const { model, options } = run.servers;
  const createdAt = new Date().toISOString();
  return () => {
    const { fault } = run.tally.buffering;
    const header = makeHeader({
      mode: "real",
      created_at: createdAt,
      workload_seed: plan.scenario.seed,
      server: { type: options.style.serverType, model: model.id, max_model_len: model.maxModelLen },
      network: rttMs === undefined ? undefined : { measured_rtt_ms: rttMs },
      goodput_slo_targets: sloTargets(plan),
      notes: { salt: options.salt, ...runNotes(plan.workload), ...liveNotes(run) },
    });
    return withCaveats(header, fault ? [`when this trace was recorded, ${fault}`] : []);
  };
}

function sloTargets({ slos, workload }: RunPlan): TraceHeader["goodput_slo_targets"] {
  if (!slos) return undefined;
  const ms = (us?: number): number | undefined => us && us / 1000;
  return Object.fromEntries(workload.trace.table.columns.sloClass.texts.map((name) => {
    const { ttft, itl, e2e } = limitsFor(slos, name);
    return [name || DEFAULT_CLASS, { ttft_ms: ms(ttft), itl_ms: ms(itl), e2e_ms: ms(e2e) }];
  }));
}
