// What became of each request, as a trace recorded it.
import { type Outcome, Outcomes } from "../engine/outcomes.ts";
import { BLANK, COLUMNS, type Fate, FATES, type Field, type TraceRecord } from "../trace/record.ts";
import { timelineOf } from "../trace/timeline.ts";
import type { Trace } from "../trace/trace.ts";
import { Prompts } from "../workload/prompts.ts";
import { itlUsOf } from "./totals.ts";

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
  return outcomeOf(cell, epochUs, cell("prefixTokens") + cell("inputTokens"));
}

/**
 * The ledger of the run that wrote a trace, less any warm-up rows. A trace has no time for each
 * token, so the gaps in a reply count as equal.
 */
export function recordedOutcomes(trace: Trace): Outcomes {
  const { table, header, sessions } = trace;
  const { promptTokens } = new Prompts(trace, header.session_context_growth || "none");
  const { shiftUs } = timelineOf(table);
  const outcomes = new Outcomes();
  outcomes.failureCancels = header.notes?.failure_cancels === true;
  let row = 0;
  const cell = ((field) => table.columns[field].get(row)) as Cells;
  for (let slot = 0; slot < table.length; slot++) {
    row = sessions.rows[slot];
    if (cell("requestId") < header.warm_up_requests) continue;
    // A replay passes over the server's count in a prefix group; the run's own summary used it.
    const counted = cell("prefixGroup") === "" ? 0 : cell("serverInputTokens");
    const outcome = outcomeOf(cell, shiftUs, counted || promptTokens[slot]);
    outcomes.add(outcome);
    const itlUs = outcome.fate === "completed" ? itlUsOf(outcome) : BLANK;
    if (itlUs !== BLANK) outcomes.itlUs.add(itlUs, outcome.generatedTokens - 1);
  }
  return outcomes;
}

/** A message is a cause that failures share, then maybe a colon and this one's details. */
function withoutDetail(message: string): string {
  return message.split(": ", 1)[0].slice(0, 80);
}

function outcomeOf(cell: Cells, shiftUs: number, promptTokens: number): Outcome {
  const time = (us: number): number => us > 0 ? us - shiftUs : BLANK;
  const [dueUs, status] = [cell("arrivalUs"), cell("status")];
  const lastUs = time(cell("lastChunkUs"));
  const named = FATES.find((fate) => fate === cell("fate"));
  // A send at time 0 reads as "not recorded", but its reply or its fate shows that there was one.
  const wasSent = named ? named !== "cancelled" && named !== "not_started" : lastUs !== BLANK;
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
    firstTokenUs: time(cell("firstChunkUs")),
    lastTokenUs: lastUs,
    endUs: Math.max(sentUs, lastUs),
    queuedUs: BLANK,
    pausedUs: cell("pausedUs"),
    promptTokens,
    outputTokens: cell("outputTokens"),
    generatedTokens: fate === "completed" ? cell("outputTokens") : 0,
    cachedTokens: cell("cachedTokens"),
  };
}
