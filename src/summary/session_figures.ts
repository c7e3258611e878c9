// The summary's figures for sessions. Lone requests have no part in them.
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import { BLANK, type Fate, FATES } from "../trace/record.ts";
import {
  type LatencyFigures,
  latencyFigures,
  rowsWhere,
  type Spread,
  spreadOver,
} from "./figures.ts";
import { spreadOfRows } from "./ranks.ts";

export type SessionFigures =
  & {
    readonly total: number;
    /** Every round was sent and has ended, well or not. */
    readonly completed: number;
    /** A failure ended it, even if that was in its last round. */
    readonly cancelled: number;
    /** The run ended before it did, or before it began. */
    readonly interrupted: number;
    /** Those of any of the three kinds with a round that failed, timed out or was dropped. */
    readonly with_failures: number;
  }
  & LatencyFigures<"duration">
  & LatencyFigures<"first_round_ttft">
  & LatencyFigures<"later_round_ttft">;

const maskOf = (...fates: Fate[]): number =>
  fates.reduce((mask, fate) => mask | 1 << FATES.indexOf(fate), 0);
/** Sets of fates, with a bit for each index into FATES. */
export const FAILED = maskOf("failed", "timed_out", "dropped");
const CANCELLED = maskOf("cancelled");
const UNFINISHED = maskOf("still_queued", "still_running", "not_started");

/** How a session ended, from the set of its requests' fates. */
export function sessionEnd(
  fates: number,
  { failureCancels }: Outcomes,
): "completed" | "cancelled" | "interrupted" {
  if (fates & CANCELLED || (failureCancels && fates & FAILED)) return "cancelled";
  return fates & UNFINISHED ? "interrupted" : "completed";
}

export function sessionFigures(outcomes: Outcomes): SessionFigures {
  const { sessionId, fate, sentUs, e2eUs, round, ttftUs } = outcomes;
  // By session code, of which 0 stands for every lone request.
  const codes = sessionId.texts.length;
  const fates = new Uint8Array(codes);
  const startsUs = new Float64Array(codes).fill(Infinity);
  const endsUs = new Float64Array(codes);
  for (let row = 0; codes > 1 && row < outcomes.length; row++) {
    const code = sessionId.code(row);
    fates[code] |= 1 << fate.get(row);
    if (sentUs.get(row) === BLANK) continue;
    startsUs[code] = Math.min(startsUs[code], sentUs.get(row));
    endsUs[code] = Math.max(endsUs[code], sentUs.get(row) + e2eUs.get(row));
  }
  const sessions = (passes: (mask: number) => boolean): Int32Array =>
    rowsWhere(codes, (code) => code > 0 && passes(fates[code]));
  const completed = sessions((mask) => sessionEnd(mask, outcomes) === "completed");
  const sound = completed.filter((code) => (fates[code] & FAILED) === 0);
  const cancelled = sessions((mask) => sessionEnd(mask, outcomes) === "cancelled").length;
  const total = codes - 1 + outcomes.unstartedSessions;
  const ttftOf = (isFirst: boolean): Spread =>
    spreadOfRows(codes > 1 ? outcomes.length : 0, (row) => {
      const counts = (round.get(row) === 0) === isFirst && sessionId.code(row) > 0 &&
        fate.get(row) === COMPLETED;
      return counts ? ttftUs.get(row) : BLANK;
    });
  return {
    total,
    completed: completed.length,
    cancelled,
    interrupted: total - completed.length - cancelled,
    with_failures: sessions((mask) => (mask & FAILED) !== 0).length,
    ...latencyFigures("duration", spreadOver(sound, (code) => endsUs[code] - startsUs[code])),
    ...latencyFigures("first_round_ttft", ttftOf(true)),
    ...latencyFigures("later_round_ttft", ttftOf(false)),
  };
}
