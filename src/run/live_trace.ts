// The files that a live run appends to: where they go, and what its trace says.
import { DEFAULT_CLASS, limitsFor } from "../summary/slo.ts";
import type { Request } from "../engine/session.ts";
import { runFields, runNotes } from "../engine/run_record.ts";
import { InputError } from "../errors.ts";
import type { Servers } from "../live/connect.ts";
import { liveRecord } from "../live/flight.ts";
import { makeHeader, type TraceHeader } from "../trace/header.ts";
import { BLANK, type Field, type TraceRecord } from "../trace/record.ts";
import type { LiveFlags } from "../cli/flags/live.ts";
import type { RunPlan } from "../cli/run_plan.ts";

export interface TracePaths {
  readonly header: string;
  readonly data: string;
}

/** Where chunk times go, if they are wanted. */
export function itlPathOf(
  { recordItl, itlOutput }: LiveFlags,
  trace?: TracePaths,
): string | undefined {
  if (itlOutput === "-") throw new InputError("--itl-output cannot be stdout; name a file");
  if (itlOutput !== undefined || !recordItl) return itlOutput;
  if (trace && trace.data !== "-") return `${trace.data.replace(/\.csv$/i, "")}.itl.csv`;
  throw new InputError("--record-itl needs a place to write; add --itl-output or --trace-output");
}

export function liveFields({ workload }: RunPlan): Field[] {
  return [...runFields(workload), "xRequestId", "tokenSource"];
}

export function liveHeader(
  plan: RunPlan,
  { model, options }: Servers,
  { rttMs, warmupRequests }: { rttMs?: number; warmupRequests?: number },
): TraceHeader {
  return makeHeader({
    mode: "real",
    created_at: new Date().toISOString(),
    warm_up_requests: warmupRequests ?? plan.workload.trace.header.warm_up_requests,
    workload_seed: plan.scenario.seed,
    server: { type: options.style.serverType, model: model.id, max_model_len: model.maxModelLen },
    network: rttMs === undefined ? undefined : { measured_rtt_ms: rttMs },
    goodput_slo_targets: sloTargets(plan),
    notes: { salt: options.salt, ...runNotes(plan.workload) },
  });
}

function sloTargets({ slos, workload }: RunPlan): TraceHeader["goodput_slo_targets"] {
  if (!slos) return undefined;
  const ms = (us?: number): number | undefined => us && us / 1000;
  return Object.fromEntries(workload.trace.table.columns.sloClass.texts.map((name) => {
    const { ttft, itl, e2e } = limitsFor(slos, name);
    return [name || DEFAULT_CLASS, { ttft_ms: ms(ttft), itl_ms: ms(itl), e2e_ms: ms(e2e) }];
  }));
}

/** A request's row. A session that began in the warm-up is numbered from its first round after. */
export function measuredRecord(request: Request, epochUs: number, warmupRequests = 0): TraceRecord {
  const record = liveRecord(request, epochUs);
  const skipped = warmupRequests &&
    request.session.requests.findIndex((round) => round && round.id >= warmupRequests);
  record.round -= skipped;
  record.historyParent = Math.max(BLANK, record.historyParent - skipped);
  return record;
}
