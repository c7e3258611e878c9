// What a live run knows of a request that it has sent, and how that becomes the request's outcome.
import type { Request } from "../engine/session.ts";
import { runRecord } from "../engine/run_record.ts";
import { BLANK, type TraceRecord } from "../trace/record.ts";
import type { Completion } from "./completion.ts";
import type { Composed } from "./composer.ts";
import type { Timing } from "./reply/timing.ts";

/** A request on the wire. It is its `targetState` from being sent until its end is recorded. */
export interface Flight extends Omit<Composed, "http"> {
  readonly completion: Completion;
  readonly timer: ReturnType<typeof setTimeout> | undefined;
  /** Why it failed, in the server's words. */
  detail: string;
  /** Set when it ends. */
  timing: Timing | undefined;
}

export function flightOf(request: Request): Flight | undefined {
  return request.targetState as Flight | undefined;
}

/**
 * Copies what has been measured to the request.
 * @param tokensPerChunk What the chunks of a stream that broke off before its usage stand for.
 */
export function measure(request: Request, flight: Flight, tokensPerChunk: number): void {
  const { reply, sentUs, pausedUs } = flight.completion;
  const { usage, finishReason, outputTokens } = reply;
  // A row that did not ask for a stream has no first token, whatever the server made of that.
  const streamed = reply.streamed &&= flight.streaming;
  const timing = flight.timing = reply.timing(sentUs);
  const isCounted = usage.outputTokens !== undefined || finishReason !== "";
  const laterTokens = isCounted
    ? timing.laterTokens
    : Math.round(timing.laterTokens * tokensPerChunk);
  const tokens = outputTokens + laterTokens - timing.laterTokens;
  request.promptTokens = usage.promptTokens ?? flight.prompt.expectedTokens;
  request.generatedTokens = isCounted
    ? tokens
    : Math.max(outputTokens, Math.min(tokens, request.outputTokens));
  request.cachedTokens = usage.cachedTokens ?? BLANK;
  request.pausedUs = pausedUs;
  request.firstTokenUs = timing.firstUs;
  request.lastTokenUs = timing.lastUs;
  request.finishReason = finishReason;
  // Only the first choice is timed, so the tokens of any others are in no gap either.
  if (streamed) request.firstChunkTokens = Math.max(1, request.generatedTokens - laterTokens);
  else if (finishReason !== "") request.firstChunkTokens = BLANK;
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
  const reply = request.fate === "completed" ? flightOf(request)?.completion.reply : undefined;
  if (!reply?.streamed) return "";
  return reply.choices[0].timesUs.map((us, at) => `${request.id},${at},${epochUs + us}\n`).join("");
}
