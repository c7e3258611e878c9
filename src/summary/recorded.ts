// What became of each request, as a trace recorded it.
import { type Outcome, Outcomes } from "../engine/outcomes.ts";
import { BLANK, COLUMNS, type Fate, FATES, type Field, type TraceRecord } from "../trace/record.ts";
import { timelineOf } from "../trace/timeline.ts";
import type { Trace } from "../trace/trace.ts";
import { Prompts } from "../workload/prompts.ts";

type Cells = <F extends Field>(field: F) => TraceRecord[F];

const FATE_BY_STATUS: Record<string, Fate> = {
  ok: "completed",
  error: "failed",
  timeout: "timed_out",
};
const FAILURES: readonly Fate[] = ["failed", "timed_out", "dropped"];

/** Whether a trace tells how its requests went, and not only when they came. */
export function hasTimings({ table }: Trace): boolean {
  return table.columns.lastChunkUs.used;
}

/** The outcome of a row that holds its whole prompt. `epochUs` is taken off its Unix times. */
export function recordedOutcome(record: Partial<TraceRecord>, epochUs: number): Outcome {
  const cell = ((field) => record[field] ?? COLUMNS[field].fallback) as Cells;
  return outcomeOf(cell, epochUs, cell("prefixTokens") + cell("inputTokens"), true);
}

/**
 * The ledger of the run that wrote a trace.
 * @param gapsUs The run's gaps between tokens, with their counts. Without them, the gaps in a reply
 *   count as equal.
 */
export function recordedOutcomes(trace: Trace, gapsUs?: readonly [number, number][]): Outcomes {
  const { table, header, sessions } = trace;
  const { promptTokens } = new Prompts(trace, header.session_context_growth || "none");
  const { shiftUs } = timelineOf(table);
  const outcomes = new Outcomes();
  outcomes.failureCancels = header.notes?.failure_cancels === true;
  const tellsHits = table.columns.cachedTokens.used;
  let row = 0;
  let isResumed = false;
  const cell = ((field) => table.columns[field].get(row)) as Cells;
  for (let slot = 0; slot < table.length; slot++) {
    row = sessions.rows[slot];
    // A replay passes over the server's count in a prefix group; the run's own summary used it.
    const counted = cell("prefixGroup") === "" ? 0 : cell("serverInputTokens");
    const outcome = outcomeOf(
      cell,
      shiftUs,
      counted || promptTokens[slot],
      header.mode !== "replayed",
    );
    outcome.isWarmUp = outcome.id < header.warm_up_requests;
    // A session that began in a warm-up which was not kept is numbered from its first round after.
    if (outcome.round === 0) {
      isResumed = header.warm_up_requests > 0 && cell("thinkTimeUs") !== BLANK &&
        header.notes?.warm_up_dropped === true;
    }
    if (isResumed) outcome.round++;
    // Servers leave the count out where it is zero.
    if (tellsHits && cell("tokenSource") === "usage") {
      outcome.cachedTokens = Math.max(0, outcome.cachedTokens);
    }
    outcomes.add(outcome);
  }
  for (const [us, count] of gapsUs ?? []) outcomes.itlUs.add(us, count);
  for (let at = 0; !gapsUs && at < outcomes.length; at++) {
    if (outcomes.gaps(at) > 0) outcomes.itlUs.add(outcomes.meanItlUs(at), outcomes.gaps(at));
  }
  return outcomes;
}

/** A message is a cause that failures share, then maybe a colon and this one's details. */
function withoutDetail(message: string): string {
  return message.split(": ", 1)[0].slice(0, 80);
}

/** @param isReal A simulator times every token, whether or not its row is streamed. */
function outcomeOf(
  cell: Cells,
  shiftUs: number,
  promptTokens: number,
  isReal: boolean,
): { -readonly [Key in keyof Outcome]: Outcome[Key] } {
  const time = (us: number): number => us > 0 ? us - shiftUs : BLANK;
  const [dueUs, status] = [cell("arrivalUs"), cell("status")];
  const lastUs = time(cell("lastChunkUs"));
  const named = FATES.find((fate) => fate === cell("fate"));
  // A send at time 0 reads as "not recorded", but its reply or its fate shows that there was one.
  const wasHeld = named === "still_queued" && shiftUs + dueUs > 0;
  const wasSent = named
    ? named !== "cancelled" && named !== "not_started" && !wasHeld
    : lastUs !== BLANK;
  const isStreamed = !isReal || cell("streaming") !== 0;
  const sentUs = cell("sendUs") > 0 ? time(cell("sendUs")) : wasSent ? dueUs : BLANK;
  const told = named ?? FATE_BY_STATUS[status] ??
    (sentUs === BLANK ? "not_started" : "still_running");
  // Other tools store some cut streams as "ok".
  const isEmpty = told === "completed" && (lastUs === BLANK || lastUs < sentUs ||
    (cell("outputTokens") === 0 && cell("finishReason") === ""));
  const fate = isEmpty ? "failed" : told;
  const cause = isEmpty ? "no reply recorded" : withoutDetail(cell("errorMessage")) || status;
  return {
    id: cell("requestId"),
    sessionId: cell("sessionId"),
    round: cell("round"),
    sloClass: cell("sloClass"),
    tenant: cell("tenantId"),
    model: cell("model"),
    fate,
    cause: FAILURES.includes(fate) ? cause : "",
    finishReason: cell("finishReason"),
    waitUs: BLANK,
    dueUs,
    sentUs,
    firstTokenUs: isStreamed ? time(cell("firstChunkUs")) : BLANK,
    lastTokenUs: cell("lastTokenUs") > 0 ? time(cell("lastTokenUs")) : lastUs,
    endUs: Math.max(sentUs, lastUs),
    queuedUs: BLANK,
    pausedUs: cell("pausedUs"),
    promptTokens,
    outputTokens: cell("outputTokens"),
    generatedTokens: fate === "completed"
      ? cell("outputTokens")
      : Math.max(0, cell("generatedTokens")),
    firstChunkTokens: isStreamed ? Math.max(1, cell("firstChunkTokens")) : BLANK,
    cachedTokens: cell("cachedTokens"),
  };
}
