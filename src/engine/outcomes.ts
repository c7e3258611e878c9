import { NumberColumn, TextColumn } from "../trace/column.ts";
import { BLANK, type Fate, FATES } from "../trace/record.ts";
import { Histogram } from "./histogram.ts";

/** How one request ended. Times are on the run's clock; BLANK is "never" or "not known". */
export interface Outcome {
  readonly id: number;
  readonly sessionId: string;
  readonly round: number;
  readonly sloClass: string;
  readonly tenant: string;
  readonly model: string;
  readonly fate: Fate;
  readonly cause: string;
  readonly finishReason: string;
  /** The think time that it waited after its parents, or BLANK if it went by the clock. */
  readonly waitUs: number;
  readonly dueUs: number;
  /** Latencies count from here. */
  readonly sentUs: number;
  readonly firstTokenUs: number;
  readonly lastTokenUs: number;
  readonly endUs: number;
  /** From being sent to first being scheduled on the server. */
  readonly queuedUs: number;
  /** Spent waiting for KV blocks to arrive before the first token. It is no part of `queuedUs`. */
  readonly transferUs?: number;
  /** Held by a program scheduler, which is part of the time to first token. */
  readonly pausedUs: number;
  /** The whole prompt. */
  readonly promptTokens: number;
  /** As asked. */
  readonly outputTokens: number;
  readonly generatedTokens: number;
  /** Made by the time of the first chunk, so in no gap; 1 if absent. BLANK: it was not streamed. */
  readonly firstChunkTokens?: number;
  readonly cachedTokens: number;
}

export const COMPLETED = FATES.indexOf("completed");

/** The ledger of a run: a row for each request, in the order in which they ended. */
export class Outcomes {
  readonly id = new NumberColumn();
  readonly sessionId = new TextColumn();
  readonly round = new NumberColumn();
  readonly sloClass = new TextColumn();
  readonly tenant = new TextColumn();
  readonly model = new TextColumn();
  /** An index into FATES. */
  readonly fate = new NumberColumn(COMPLETED);
  readonly cause = new TextColumn();
  /** 1 if it waited for other requests. */
  readonly dependent = new NumberColumn();
  /** How long after its due time it was sent. */
  readonly lagUs = new NumberColumn();
  /** BLANK if it never was. */
  readonly sentUs = new NumberColumn(BLANK);
  readonly ttftUs = new NumberColumn(BLANK);
  /** From the first token to the last. */
  readonly decodeUs = new NumberColumn();
  /** From being sent to its end, whatever its fate. */
  readonly e2eUs = new NumberColumn(BLANK);
  readonly queuedUs = new NumberColumn(BLANK);
  readonly pausedUs = new NumberColumn(BLANK);
  readonly promptTokens = new NumberColumn();
  readonly generatedTokens = new NumberColumn();
  readonly cachedTokens = new NumberColumn(BLANK);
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
  length = 0;

  count(fate: Fate): number {
    return this.counts[FATES.indexOf(fate)];
  }

  add(outcome: Outcome): void {
    const row = this.length++;
    const fate = outcome.fate === "completed" ? COMPLETED : FATES.indexOf(outcome.fate);
    this.counts[fate]++;
    this.fate.set(row, fate);
    this.id.set(row, outcome.id);
    this.sessionId.set(row, outcome.sessionId);
    this.round.set(row, outcome.round);
    this.sloClass.set(row, outcome.sloClass);
    this.tenant.set(row, outcome.tenant);
    this.model.set(row, outcome.model);
    this.cause.set(row, outcome.cause);
    this.promptTokens.set(row, outcome.promptTokens);
    const { sentUs, firstTokenUs, generatedTokens } = outcome;
    if (sentUs === BLANK) return;
    this.dependent.set(row, outcome.waitUs === BLANK ? 0 : 1);
    this.lagUs.set(row, sentUs - outcome.dueUs);
    this.sentUs.set(row, sentUs);
    this.e2eUs.set(row, outcome.endUs - sentUs);
    this.queuedUs.set(row, outcome.queuedUs);
    this.pausedUs.set(row, outcome.pausedUs);
    this.generatedTokens.set(row, generatedTokens);
    this.cachedTokens.set(row, outcome.cachedTokens);
    if (firstTokenUs !== BLANK) this.ttftUs.set(row, firstTokenUs - sentUs);
    if (fate !== COMPLETED) return;
    if (firstTokenUs !== BLANK) this.decodeUs.set(row, outcome.lastTokenUs - firstTokenUs);
    if (outcome.finishReason === "length" && generatedTokens < outcome.outputTokens) {
      this.lengthCapped++;
    }
  }

  /** Counts a session that the run ended before. */
  addUnstarted(requests: number, hasId: boolean): void {
    this.counts[FATES.indexOf("not_started")] += requests;
    if (hasId) this.unstartedSessions++;
  }

  /** The mean gap between a row's tokens; 0 with fewer than two. */
  meanItlUs(row: number): number {
    return this.decodeUs.get(row) / Math.max(1, this.generatedTokens.get(row) - 1);
  }
}
