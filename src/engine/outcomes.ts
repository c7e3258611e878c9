import { NumberColumn, TextColumn } from "../trace/column.ts";
import { type Fate, FATES } from "../trace/record.ts";
import { Histogram } from "./histogram.ts";
import { COMPLETED, type Outcome, Timings } from "./timings.ts";

export { COMPLETED, type Outcome };

/** The ledger of a run: a row for each request, in the order in which they ended. */
export class Outcomes extends Timings {
  readonly id = new NumberColumn();
  readonly sessionId = new TextColumn();
  readonly round = new NumberColumn();
  readonly sloClass = new TextColumn();
  readonly tenant = new TextColumn();
  readonly model = new TextColumn();
  readonly cause = new TextColumn();
  /** The gaps between the tokens of completed requests. The target adds them. */
  readonly itlUs = new Histogram();
  /** Requests by index into FATES. Those of sessions that never started count, but have no row. */
  readonly counts: number[] = FATES.map(() => 0);
  /** Sessions with an id that never started. */
  unstartedSessions = 0;
  /** Completed requests that the server's length limit ended early. */
  lengthCapped = 0;
  /** Whether the run ended a session at its first failure. */
  failureCancels = false;
  /** Whether a fixed number of sessions bounds the queue, however long it is. */
  isBounded = false;
  /** Requests left out as the warm-up. */
  warmUp = 0;
  length = 0;

  count(fate: Fate): number {
    return this.counts[FATES.indexOf(fate)];
  }

  /** @param sessionCode That of its session's id, from one who keeps it. */
  add(outcome: Outcome, sessionCode?: number): void {
    if (outcome.isWarmUp) return void this.warmUp++;
    const row = this.length++;
    this.set(row, outcome);
    const fate = this.fate.get(row);
    this.counts[fate]++;
    this.id.set(row, outcome.id);
    if (sessionCode === undefined) this.sessionId.set(row, outcome.sessionId);
    else this.sessionId.setCode(row, sessionCode);
    this.round.set(row, outcome.round);
    this.sloClass.set(row, outcome.sloClass);
    this.tenant.set(row, outcome.tenant);
    this.model.set(row, outcome.model);
    this.cause.set(row, outcome.cause);
    const isShort = fate === COMPLETED && outcome.generatedTokens < outcome.outputTokens;
    if (isShort && outcome.finishReason === "length") this.lengthCapped++;
  }

  /** Counts a session that the run ended before. */
  addUnstarted(requests: number, hasId: boolean): void {
    this.counts[FATES.indexOf("not_started")] += requests;
    if (hasId) this.unstartedSessions++;
  }
}
