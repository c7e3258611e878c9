// A recorded run as something to hold a simulation to.
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import { InputError } from "../errors.ts";
import { BLANK } from "../trace/record.ts";
import { TraceTable } from "../trace/table.ts";
import type { Trace } from "../trace/trace.ts";
import { hasTimings, recordedOutcomes } from "../summary/recorded.ts";

/** A request that completed. */
export interface Observation {
  readonly id: number;
  readonly sentUs: number;
  /** BLANK if its reply was not streamed. */
  readonly ttftUs: number;
  readonly e2eUs: number;
  readonly promptTokens: number;
  readonly outputTokens: number;
  /** As the server told. BLANK if it did not. */
  readonly cachedTokens: number;
  readonly round: number;
  readonly sloClass: string;
}

/** Whether its first token was timed apart from the rest. Something on the way may buffer a stream. */
export function isStreamed({ ttftUs, e2eUs, outputTokens }: Observation): boolean {
  return ttftUs !== BLANK && (ttftUs < e2eUs || outputTokens <= 1);
}

export interface ObservedRun {
  /** The trace to simulate: a request that failed leaves the server when it really did. */
  readonly trace: Trace;
  /** Every row, the warm-up too. */
  readonly outcomes: Outcomes;
  /** In the order sent. */
  readonly requests: readonly Observation[];
  /** The rows that are not among them. */
  readonly leftOut: { warm_up: number; not_completed: number; bad_timing: number };
  /** Streams that came whole at their end. Like unstreamed replies, they have no first token's time. */
  readonly buffered: number;
  /** A load made to show one thing, on an idle server. No part of it is chance, or held out. */
  readonly isProbe?: boolean;
}

/** No server makes a reply's tokens this fast, and so much faster than it made the first. */
const BUFFERED = { leastTokens: 8, gapUs: 100, share: 0.1 };

/** Refuses a trace without timings. Rows whose id is below `warmUp` are the warm-up. */
export function observedRun(trace: Trace, warmUp = trace.header.warm_up_requests): ObservedRun {
  const { header, table } = trace;
  if (!hasTimings(trace)) {
    throw new InputError(
      `${table.source} has no recorded latencies (last_chunk_time_us is empty); record some with ` +
        "`replay observe`, `replay proxy`, or `replay TRACE --server-url URL --trace-output PREFIX`",
    );
  }
  if (header.notes?.overlaid === true) {
    throw new InputError(
      `${table.source} is several recordings laid over each other, so no server met its load; give ` +
        "the recordings themselves, as in `replay fit A B`",
    );
  }
  const outcomes = recordedOutcomes({ ...trace, header: { ...header, warm_up_requests: 0 } });
  const leftOut = { warm_up: 0, not_completed: 0, bad_timing: 0 };
  const isAllBuffered = Number(header.notes?.buffered_requests) > 0;
  let buffered = 0;
  const requests: Observation[] = [];
  const replayed = new TraceTable(table.source);
  const atById = new Map<number, number>();
  for (let at = 0; at < outcomes.length; at++) atById.set(outcomes.id.get(at), at);
  for (let row = 0; row < table.length; row++) {
    const record = table.record(row);
    const at = atById.get(record.requestId)!;
    const isCompleted = outcomes.fate.get(at) === COMPLETED;
    const e2eUs = outcomes.e2eUs.get(at);
    const isTimed = record.streaming && record.firstChunkUs > 0;
    const firstUs = isTimed ? e2eUs - (record.lastChunkUs - record.firstChunkUs) : BLANK;
    const isBuffered = isTimed && isCompleted && firstUs <= e2eUs &&
      (isAllBuffered || cameWhole(firstUs, e2eUs, record.outputTokens));
    // A first chunk of several tokens has waited for their decoding too.
    const ttftUs = isBuffered || record.firstChunkTokens > 1 ? BLANK : firstUs;
    if (isBuffered) buffered++;
    record.deadlineUs = isCompleted ? 0 : record.arrivalUs + Math.max(1, e2eUs);
    replayed.append(record);

    if (record.requestId < warmUp) leftOut.warm_up++;
    else if (!isCompleted) leftOut.not_completed++;
    else if (e2eUs <= 0 || ttftUs > e2eUs || (ttftUs <= 0 && ttftUs !== BLANK)) {
      leftOut.bad_timing++;
    } else {
      requests.push({
        id: record.requestId,
        sentUs: outcomes.sentUs.get(at),
        ttftUs,
        e2eUs,
        promptTokens: outcomes.promptTokens.get(at),
        outputTokens: record.outputTokens,
        cachedTokens: record.cachedTokens,
        round: record.round,
        sloClass: record.sloClass,
      });
    }
  }
  requests.sort((a, b) => a.sentUs - b.sentUs || a.id - b.id);
  return { trace: { ...trace, table: replayed }, outcomes, requests, leftOut, buffered };
}

function cameWhole(ttftUs: number, e2eUs: number, tokens: number): boolean {
  const restUs = e2eUs - ttftUs;
  return tokens >= BUFFERED.leastTokens && restUs < BUFFERED.gapUs * tokens &&
    restUs < BUFFERED.share * ttftUs;
}
