// What a live run knows of a request that it has sent, and how that becomes the request's outcome.
import type { Histogram } from "../engine/histogram.ts";
import type { Request } from "../engine/session.ts";
import { runRecord } from "../engine/run_record.ts";
import { BLANK, type TraceRecord } from "../trace/record.ts";
import type { Completion } from "./completion.ts";
import type { Composed } from "./composer.ts";

/** A request on the wire. It is its `targetState` from being sent until its end is recorded. */
export interface Flight extends Omit<Composed, "http"> {
  readonly completion: Completion;
  readonly timer: ReturnType<typeof setTimeout> | undefined;
  /** Why it failed, in the server's words. */
  detail: string;
}

export function flightOf(request: Request): Flight | undefined {
  return request.targetState as Flight | undefined;
}

/** Copies what has been measured to the request. */
export function measure(request: Request, { completion, prompt }: Flight): void {
  const { usage, estimatedTokens, finishReason } = completion.reply;
  request.promptTokens = usage.promptTokens ?? prompt.expectedTokens;
  request.generatedTokens = usage.outputTokens ?? estimatedTokens;
  request.cachedTokens = usage.cachedTokens ?? BLANK;
  request.pausedUs = completion.pausedUs;
  request.firstTokenUs = completion.firstUs;
  request.lastTokenUs = completion.lastDeltaUs;
  request.finishReason = finishReason;
}

/** Adds a reply's gaps. Where chunks bundle tokens, each gap is shared among its tokens. */
export function addTokenGaps(itlUs: Histogram, timesUs: readonly number[], tokens: number): void {
  const tokensPerGap = (tokens - 1) / (timesUs.length - 1);
  for (let at = 1; at < timesUs.length && tokens > 1; at++) {
    const weight = Math.round(at * tokensPerGap) - Math.round((at - 1) * tokensPerGap);
    if (weight > 0) itlUs.add((timesUs[at] - timesUs[at - 1]) / tokensPerGap, weight);
  }
}

/** The trace row of a request that has ended: the lengths asked for, beside the server's count. */
export function liveRecord(request: Request, epochUs: number): TraceRecord {
  const record = runRecord(request, epochUs);
  const flight = flightOf(request);
  if (!flight) return record;
  const { reply } = flight.completion;
  // Without a group, a reader takes the server's count in place of `input_tokens` alone.
  if (record.prefixGroup === "") record.prefixTokens = 0;
  record.inputTokens = Math.max(0, flight.prompt.expectedTokens - record.prefixTokens);
  record.serverInputTokens = reply.usage.promptTokens ?? 0;
  // BLIS routes a row that names a model to that model alone, so the header names the default.
  if (record.model !== "") record.model = flight.model;
  record.streaming = Number(flight.streaming);
  record.chunks = reply.deltas;
  record.xRequestId = flight.xRequestId;
  if (flight.detail !== "") record.errorMessage += `: ${flight.detail}`;
  if (request.fate === "completed") record.tokenSource = reply.isEstimated ? "estimate" : "usage";
  return record;
}

export const ITL_COLUMNS = "request_id,chunk_index,timestamp_us\n";

/** The rows of BLIS's ITL file for a request: one for each chunk of a completed stream. */
export function itlRows(request: Request, epochUs: number): string {
  const completion = request.fate === "completed" ? flightOf(request)?.completion : undefined;
  if (!completion?.reply.streamed) return "";
  return completion.deltaTimesUs.map((us, at) => `${request.id},${at},${epochUs + us}\n`).join("");
}
