// The row of a trace that a request of a run becomes.
import { caveatsOf, type TraceNotes } from "../trace/header.ts";
import { BLANK, type Fate, type Field, type TraceRecord } from "../trace/record.ts";
import { usedFields } from "../trace/v2_writer.ts";
import type { Workload } from "../workload/workload.ts";
import type { Request } from "./session.ts";

const STATUS_BY_FATE: Partial<Record<Fate, string>> = {
  completed: "ok",
  failed: "error",
  dropped: "error",
  timed_out: "timeout",
};

/** What the header of a run's trace notes, so that its rows give the run's summary again. */
export function runNotes({ failureCancels, trace }: Workload): TraceNotes {
  const caveats = caveatsOf(trace.header);
  return {
    ...(failureCancels && { failure_cancels: true }),
    ...(caveats.length > 0 && { caveats }),
  };
}

/** The optional columns that the rows of a run over this workload may use. */
export function runFields({ trace, prompts }: Workload): Field[] {
  const hasHistory = prompts.historyRound.used;
  return [
    ...usedFields(trace.table),
    ...(trace.sessions.named > 0 ? ["thinkTimeUs"] as const : []),
    ...(hasHistory ? ["historyParent", "historyTokens"] as const : []),
    ...(["cachedTokens", "instance", "pausedUs", "fate"] as const),
    ...(["generatedTokens", "firstChunkTokens", "lastTokenUs"] as const),
  ];
}

/**
 * The request's row, with its whole prompt and its history spelled out, so that it stands without
 * the other rows and needs no `session_context_growth`.
 * @param epochUs Unix time at the run's start for a live run; 0 for a simulated one.
 */
export function runRecord(request: Request, epochUs = 0): TraceRecord {
  const { workload, pass } = request.session;
  const { prompts } = workload;
  const record = workload.trace.table.record(request.row);
  const stamp = (us: number): number => us === BLANK ? 0 : us + epochUs;
  const isCompleted = request.fate === "completed";
  const historyRound = prompts.historyRound.get(request.slot);
  const isWholeHistory = historyRound === BLANK ||
    request.historyTokens === prompts.totalTokens(request.slot - request.round + historyRound);

  record.requestId = request.id;
  record.sessionId = request.sessionId;
  record.prefixTokens = Math.min(record.prefixTokens, request.promptTokens);
  record.inputTokens = request.promptTokens - record.prefixTokens;
  // A request that did not complete keeps the length that it asked for, which a replay needs.
  record.outputTokens = isCompleted ? request.generatedTokens : request.outputTokens;
  record.serverInputTokens = 0;
  record.historyParent = historyRound;
  record.historyTokens = isWholeHistory ? BLANK : request.historyTokens;
  // Blocks are shared only while the leading ids agree, so a fresh first id renews them all.
  record.hashIds = record.hashIds.replace(/^\S+/, (first) => workload.onPass(first, pass));
  if (request.waitUs !== BLANK) record.thinkTimeUs = request.waitUs;
  if (record.deadlineUs > 0) {
    record.deadlineUs = request.dueUs + Math.max(1, record.deadlineUs - record.arrivalUs);
  }
  record.arrivalUs = request.dueUs;
  record.sendUs = stamp(request.sentUs);
  record.firstChunkUs = stamp(request.firstTokenUs);
  // One that the client held until the run's end has an end, and no send.
  record.lastChunkUs = stamp(request.endUs);
  record.lastTokenUs = isCompleted && request.lastTokenUs < request.endUs
    ? stamp(request.lastTokenUs)
    : 0;
  record.generatedTokens = isCompleted || request.sentUs === BLANK
    ? BLANK
    : request.generatedTokens;
  record.firstChunkTokens = request.firstChunkTokens > 1 ? request.firstChunkTokens : BLANK;
  record.chunks = request.generatedTokens;
  record.status = STATUS_BY_FATE[request.fate] ?? "incomplete";
  record.errorMessage = request.cause;
  record.finishReason = request.finishReason;
  record.xRequestId = record.tokenSource = "";
  record.cachedTokens = request.cachedTokens;
  record.instance = request.instance;
  record.pausedUs = request.pausedUs;
  record.fate = request.fate;
  return record;
}

/** The row for a trace that leaves out the warm-up. Its session starts at its first round after. */
export function withoutWarmUp(record: TraceRecord, { session }: Request): TraceRecord {
  const skipped = session.requests.findIndex((round) => !round?.isWarmUp);
  record.round -= skipped;
  record.historyParent = Math.max(BLANK, record.historyParent - skipped);
  if (record.historyParent === BLANK) record.historyTokens = BLANK;
  return record;
}
